package features

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/seeds"
)

// words gives no key, one or several, with repeats, and points into the value.
func words(_, value []byte) [][]byte { return bytes.Fields(bytes.TrimRight(value, ".")) }

func sentence(rng *rand.Rand) (value []byte) {
	for range rng.IntN(4) {
		value = append(value, []string{"a ", "ab ", "b ", "abcdefgh ", "abcdefghi "}[rng.IntN(5)]...)
	}
	return value
}

func (s *site) index(table *libtp.Table, fn libtp.KeyFunc) *libtp.Index {
	s.t.Helper()
	ix, err := s.Index(s.t.Context(), table, "words", fn)
	must(s.t, err)
	return ix
}

// checkIndex compares an index of words with what its table has.
func checkIndex(tx *libtp.Tx, table *libtp.Table, ix *libtp.Index) error {
	records := map[string][]pair{}
	for _, p := range byKey(collect(table.All(tx))) {
		for _, word := range words(nil, []byte(p.value)) {
			records[string(word)] = slices.Compact(append(records[string(word)], p))
		}
	}
	where := func(match func(string) bool) (pairs []pair) {
		for _, word := range slices.Sorted(maps.Keys(records)) {
			if match(word) {
				pairs = append(pairs, records[word]...)
			}
		}
		return pairs
	}
	return errors.Join(
		difference(collect(ix.Range(tx, nil, nil)), where(func(string) bool { return true })),
		difference(collect(ix.Find(tx, []byte("abcdefgh"))), records["abcdefgh"]),
		difference(collect(ix.Prefix(tx, []byte("ab"))), where(func(w string) bool { return strings.HasPrefix(w, "ab") })),
		difference(collect(ix.Range(tx, []byte("a"), []byte("ab"))), records["a"]),
		tx.Err(),
	)
}

// scribble writes to a table in every way that there is.
func scribble(tx *libtp.Tx, table *libtp.Table, rng *rand.Rand, writes int) (err error) {
	for i := 0; i < writes && err == nil; i++ {
		k, v, c := key(rng.IntN(40)), sentence(rng), table.Cursor(tx)
		switch n := rng.IntN(12); {
		case n == 0:
			err = table.Delete(tx, k)
		case n == 1:
			err = table.DeletePair(tx, k, v)
		case n == 2:
			if err = table.Insert(tx, k, v); errors.Is(err, libtp.ErrExists) {
				err = nil
			}
		case n == 3 && c.Seek(k):
			err = c.Put(v)
		case n == 4 && c.Seek(k):
			err = c.Delete()
		case n == 5:
			err = undone(tx.Nested(func(tx *libtp.Tx) error { return cmp.Or(scribble(tx, table, rng, 3), errUndo) }))
		case n == 6 && numbered(table):
			_, err = table.Append(tx, v)
		default:
			err = table.Put(tx, k, v)
		}
	}
	return err
}

func TestIndexStaysInStepThroughEveryKindOfWrite(t *testing.T) {
	eachKindAndLevel(t, plainKinds, func(t *testing.T, k kind, level libtp.TxOption) {
		s, rng := newSite(t), seeds.Rand(t)
		table := s.table(k)
		s.update(func(tx *libtp.Tx) error { return scribble(tx, table, rng, 40) })
		ix := s.index(table, words)
		for _, end := range []error{nil, errUndo, nil, nil, errUndo} {
			old := envtest.Begin(t, s.Env, libtp.ReadOnly())
			must(t, undone(s.Update(t.Context(), func(tx *libtp.Tx) error {
				return cmp.Or(scribble(tx, table, rng, 40), checkIndex(tx, table, ix), end)
			}, level)))
			s.view(func(tx *libtp.Tx) error { return checkIndex(tx, table, ix) })
			must(t, errors.Join(checkIndex(old, table, ix), old.Commit()))
		}
	})
}

func TestIndexBuiltUnderWritersMissesNothing(t *testing.T) {
	eachKind(t, plainKinds, func(t *testing.T, k kind) {
		s := newSite(t)
		table := s.filled(k, 200)
		meanwhile(t, len(levels), func(worker int, rng *rand.Rand) error {
			return s.Update(t.Context(), func(tx *libtp.Tx) error { return scribble(tx, table, rng, 3) }, libtp.WithIsolation(levels[worker]))
		}, func() {
			for range 3 {
				ix := s.index(table, words)
				s.view(func(tx *libtp.Tx) error { return checkIndex(tx, table, ix) })
				s.update(func(tx *libtp.Tx) error { return table.DropIndex(tx, ix.Name()) })
			}
			s.index(table, words)
		})
	})
}

func TestWriteFromBeforeAnIndexCannotCommitPastIt(t *testing.T) {
	t.Parallel()
	for _, level := range []libtp.Isolation{libtp.Optimistic, libtp.Snapshot} {
		s := newSite(t)
		table := s.filled(btree, 3)
		written := envtest.Begin(t, s.Env, libtp.WithIsolation(level))
		begun := envtest.Begin(t, s.Env, libtp.WithIsolation(level))
		must(t, table.Put(written, key(5), []byte("a")))
		s.index(table, words)
		wantError(t, written.Commit(), libtp.ErrConflict)
		wantError(t, cmp.Or(table.Put(begun, key(6), []byte("a")), begun.Commit()), libtp.ErrConflict)
	}
}

func TestFailingKeyFunctionChangesNothing(t *testing.T) {
	touchy := func(key, value []byte) [][]byte {
		switch {
		case bytes.HasPrefix(value, []byte("panic")):
			panic(errUndo)
		case bytes.HasPrefix(value, []byte("long")):
			return [][]byte{{1}, make([]byte, libtp.MaxKeySize+1)}
		}
		return words(key, value)
	}
	panics := func(fn func()) (did bool) {
		defer func() { did = recover() == errUndo }() //nolint:errorlint // It is the panic's very value.
		fn()
		return false
	}
	eachKindAndLevel(t, []kind{recno}, func(t *testing.T, k kind, level libtp.TxOption) {
		s := newSite(t)
		table := s.filled(k, 3)
		ix, before := s.index(table, touchy), s.contents(k.name)
		s.update(func(tx *libtp.Tx) error {
			for _, write := range []func(string) error{
				func(v string) error { return table.Put(tx, key(1), []byte(v)) },
				func(v string) error { _, err := table.Append(tx, []byte(v)); return err },
			} {
				wantError(t, write("long"), libtp.ErrTooLarge)
				if !panics(func() { t.Error(write("panic")) }) {
					t.Error("the panic has not come through")
				}
			}
			return checkIndex(tx, table, ix)
		}, level)
		if !panics(func() { t.Error(s.Index(t.Context(), table, "other", func(_, _ []byte) [][]byte { panic(errUndo) })) }) {
			t.Error("the panic has not come through")
		}
		_, err := s.Index(t.Context(), table, "other", nil)
		wantError(t, err, libtp.ErrNotFound)
		same(t, s.contents(k.name), before)
	})
}

func TestEnvWithoutTheKeyFunctionIsToldWhyItCannotWrite(t *testing.T) {
	eachKindAndLevel(t, []kind{recno}, func(t *testing.T, k kind, level libtp.TxOption) {
		s := newSite(t)
		other := s.open()
		table, before := other.filled(k, 3), s.contents(k.name)
		s.index(s.table(k), words)
		for name, write := range map[string]func(*libtp.Tx) error{
			"Put":        func(tx *libtp.Tx) error { return table.Put(tx, key(0), nil) },
			"Insert":     func(tx *libtp.Tx) error { return table.Insert(tx, key(9), nil) },
			"Delete":     func(tx *libtp.Tx) error { return table.Delete(tx, key(0)) },
			"DeletePair": func(tx *libtp.Tx) error { return table.DeletePair(tx, key(0), value(0)) },
			"Append":     func(tx *libtp.Tx) error { _, err := table.Append(tx, nil); return err },
			"Cursor.Put": func(tx *libtp.Tx) error { c := table.Cursor(tx); c.First(); return c.Put(nil) },
		} {
			tx := envtest.Begin(t, other.Env, level)
			if err := write(tx); !errors.Is(err, libtp.ErrInvalid) || !strings.Contains(err.Error(), `index "words"`) {
				t.Errorf("%s: %v", name, err)
			}
			_ = tx.Commit() // whether or not the refusal has doomed it
		}
		same(t, s.contents(k.name), before)
		ix := other.index(table, nil)
		other.view(func(tx *libtp.Tx) error { return checkIndex(tx, table, ix) })
		other.index(table, words)
		other.update(func(tx *libtp.Tx) error { return table.Put(tx, key(0), []byte("a")) }, level)
	})
}

func TestDroppedIndexFreesItsTableAndItsFile(t *testing.T) {
	eachKindAndLevel(t, []kind{btree}, func(t *testing.T, k kind, level libtp.TxOption) {
		s := newSite(t)
		table, files := s.filled(k, 10), s.dataFiles()
		ix, other := s.index(table, words), s.open()
		theirs, old := other.table(k), envtest.Begin(t, s.Env, libtp.ReadOnly())
		dropAndWrite := func(tx *libtp.Tx) error { return cmp.Or(theirs.DropIndex(tx, "words"), theirs.Put(tx, key(0), nil)) }
		must(t, undone(other.Update(t.Context(), func(tx *libtp.Tx) error { return cmp.Or(dropAndWrite(tx), errUndo) }, level)))
		s.view(func(tx *libtp.Tx) error { return checkIndex(tx, table, ix) })

		other.update(dropAndWrite, level)
		wantError(t, s.View(t.Context(), func(tx *libtp.Tx) error { return checkIndex(tx, table, ix) }), libtp.ErrNotFound)
		must(t, errors.Join(s.Checkpoint(t.Context()), checkIndex(old, table, ix), old.Commit(), s.Checkpoint(t.Context())))
		same(t, s.dataFiles(), files)
	})
}

func TestVerifyNoticesAChangedKeyFunction(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	table := s.filled(btree, 10)
	s.index(table, words)
	for name, changed := range map[string]libtp.KeyFunc{
		"other keys": func(key, _ []byte) [][]byte { return [][]byte{key} },
		"fewer keys": func(_, _ []byte) [][]byte { return nil },
		"more keys":  func(key, value []byte) [][]byte { return append(words(key, value), key) },
	} {
		s.index(table, changed)
		if err := s.Verify(t.Context()); !errors.Is(err, libtp.ErrCorrupt) || !strings.Contains(err.Error(), "key function") {
			t.Errorf("with %s: %v", name, err)
		}
	}
	s.index(table, words)
}
