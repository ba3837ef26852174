package isolation

import (
	"errors"
	"fmt"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

// The page on transactions quotes this file.

func TestTheManualsOrderedTransactions(t *testing.T) {
	type logEntry struct {
		Number uint64
		Text   string
	}
	ctx, env := t.Context(), envtest.New(t, nil)
	story := envtest.Table(t, env, "story", libtp.BTree())
	apply := func(entry logEntry) func(*libtp.Tx) error {
		return func(tx *libtp.Tx) error {
			text, err := story.Get(tx, nil)
			if err != nil && !errors.Is(err, libtp.ErrNotFound) {
				return err
			}
			return story.Put(tx, nil, append(text, entry.Text...))
		}
	}
	entries, results := []logEntry{{3, "c"}, {2, "b"}, {1, "a"}}, make(chan error)
	for _, entry := range entries {
		go func() {
			err := env.Update(ctx, apply(entry), libtp.InOrder("replica", entry.Number))
			results <- err
		}()
	}
	for range entries {
		if err := <-results; err != nil {
			t.Error(err)
		}
	}
	wantValue(t, env, story, nil, "abc")
}

func TestTheManualsNestedTransaction(t *testing.T) {
	ctx, env := t.Context(), envtest.New(t, nil)
	seats, waiting := envtest.Table(t, env, "seats", libtp.BTree()), envtest.Table(t, env, "waiting", libtp.Recno(0))
	book := func(name, aisle, window []byte) error {
		return env.Update(ctx, func(tx *libtp.Tx) error {
			err := tx.Nested(func(tx *libtp.Tx) error { // both seats, or neither
				return errors.Join(seats.Insert(tx, aisle, name), seats.Insert(tx, window, name))
			})
			if errors.Is(err, libtp.ErrExists) {
				_, err = waiting.Append(tx, name)
			}
			return err
		})
	}
	if err := errors.Join(book([]byte("first"), []byte("1B"), []byte("1A")), book([]byte("second"), []byte("1C"), []byte("1A"))); err != nil {
		t.Fatal(err)
	}
	wantValue(t, env, seats, []byte("1A"), "first")
	wantValue(t, env, seats, []byte("1C"), "")
	wantValue(t, env, waiting, libtp.RecordKey(1), "second")
}

// wantValue takes an absent key for an empty value.
func wantValue(t *testing.T, env *libtp.Env, table *libtp.Table, key []byte, want string) {
	t.Helper()
	envtest.View(t, env, func(tx *libtp.Tx) error {
		got, err := table.Get(tx, key)
		if string(got) != want || err != nil && !errors.Is(err, libtp.ErrNotFound) {
			return errors.Join(err, fmt.Errorf("key %q has %q, want %q", key, got, want))
		}
		return nil
	})
}
