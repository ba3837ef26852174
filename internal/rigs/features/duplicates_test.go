package features

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/seeds"
)

// awkwardKeys begin with each other, and end around the bounds of the groups that they are
// stored in, with the bytes that fill and mark those.
var awkwardKeys = []string{
	"", "\x00", "a", "a\x00", "a\x00\x00", "abcdefg", "abcdefg\x00", "abcdefgh", "abcdefgh\x00", "abcdefgh\x08",
	"abcdefgh\x09", "abcdefghabcdefgh", "\xff", strings.Repeat("\xff", 8), strings.Repeat("k", libtp.MaxKeySize),
}

// A multimap is a table with duplicates, and the pairs that it should have, by key.
type multimap struct {
	rng   *rand.Rand
	table *libtp.Table
	pairs []pair
}

func (m *multimap) key() string { return awkwardKeys[m.rng.IntN(len(awkwardKeys))] }

// value often repeats itself.
func (m *multimap) value() string {
	n := m.rng.IntN(20)
	if n == 19 && !sorted(m.table) {
		return string(large(n))
	}
	return strings.Repeat(string(rune('a'+n*7%20)), n*12)
}

func (m *multimap) where(match func(key string) bool) []pair {
	return slices.DeleteFunc(slices.Clone(m.pairs), func(p pair) bool { return !match(p.key) })
}

func (m *multimap) of(key string) []pair { return m.where(func(k string) bool { return k == key }) }

func (m *multimap) add(p pair) {
	at := slices.IndexFunc(m.pairs, func(q pair) bool {
		return q.key > p.key || q.key == p.key && sorted(m.table) && q.value >= p.value
	})
	if at < 0 {
		m.pairs = append(m.pairs, p)
	} else if m.pairs[at] != p {
		m.pairs = slices.Insert(m.pairs, at, p)
	}
}

func (m *multimap) step(tx *libtp.Tx) error {
	p := pair{m.key(), m.value()}
	k, v := []byte(p.key), []byte(p.value)
	switch n := m.rng.IntN(40); {
	case n < 24:
		m.add(p)
		return m.table.Put(tx, k, v)
	case n < 26:
		err := m.table.Insert(tx, k, v)
		if len(m.of(p.key)) == 0 {
			m.add(p)
		} else if errors.Is(err, libtp.ErrExists) {
			return nil
		} else {
			return fmt.Errorf("an Insert of a key that is there: %w", err)
		}
		return err
	case n < 27:
		m.pairs = m.where(func(k string) bool { return k != p.key })
		return m.table.Delete(tx, k)
	case n < 31:
		if at := slices.Index(m.pairs, p); at >= 0 {
			m.pairs = slices.Delete(m.pairs, at, at+1)
		}
		return m.table.DeletePair(tx, k, v)
	case n < 32:
		return m.undo(tx.Nested, 5)
	case n < 34:
		return m.walk(tx)
	case n < 36 && ordered(m.table):
		return m.checkRanges(tx, p.key, m.key())
	}
	return m.checkKey(tx, p.key)
}

func (m *multimap) steps(tx *libtp.Tx, n int) (err error) {
	for i := 0; i < n && err == nil; i++ {
		err = m.step(tx)
	}
	return err
}

func (m *multimap) undo(run func(func(*libtp.Tx) error) error, steps int) error {
	before := slices.Clone(m.pairs)
	defer func() { m.pairs = before }()
	return undone(run(func(tx *libtp.Tx) error { return cmp.Or(m.steps(tx, steps), errUndo) }))
}

func (m *multimap) checkKey(tx *libtp.Tx, key string) error {
	var got []pair
	for value := range m.table.Values(tx, []byte(key)) {
		got = append(got, pair{key, string(value)})
	}
	want := m.of(key)
	first, err := m.table.Get(tx, []byte(key))
	if len(want) == 0 && !errors.Is(err, libtp.ErrNotFound) || len(want) > 0 && (first == nil || string(first) != want[0].value) {
		return errors.Join(err, fmt.Errorf("a Get of %.20q gives %.20q, want the first of %v", key, first, want))
	}
	return difference(got, want)
}

func (m *multimap) checkRanges(tx *libtp.Tx, from, to string) error {
	return errors.Join(
		difference(collect(m.table.Range(tx, []byte(from), []byte(to))), m.where(func(k string) bool { return k >= from && k < to })),
		difference(collect(m.table.Prefix(tx, []byte(from))), m.where(func(k string) bool { return strings.HasPrefix(k, from) })),
	)
}

func (m *multimap) checkAll(tx *libtp.Tx) error {
	all := collect(m.table.All(tx))
	if !ordered(m.table) {
		byKey(all)
	}
	return difference(all, m.pairs)
}

func TestDuplicatesMatchAModel(t *testing.T) {
	eachKindAndLevel(t, duplicateKinds, func(t *testing.T, k kind, level libtp.TxOption) {
		s := newSite(t)
		m := &multimap{rng: seeds.Rand(t), table: s.table(k)}
		update := func(fn func(*libtp.Tx) error) error { return s.Update(t.Context(), fn, level) }
		for range 6 {
			old, oldView := multimap{m.rng, m.table, slices.Clone(m.pairs)}, envtest.Begin(t, s.Env, libtp.ReadOnly())
			must(t, update(func(tx *libtp.Tx) error { return m.steps(tx, 90) }))
			must(t, m.undo(update, 20))
			must(t, errors.Join(old.checkAll(oldView), oldView.Commit(), s.Checkpoint(t.Context())))
			s.view(m.checkAll)
		}
	})
}

func TestConcurrentPuttersOfOneKeyLoseNoValue(t *testing.T) {
	const putters, each = 4, 25
	eachKindAndLevel(t, duplicateKinds, func(t *testing.T, k kind, level libtp.TxOption) {
		s := newSite(t)
		table := s.table(k)
		var all sync.WaitGroup
		for p := range putters {
			all.Go(func() {
				for i := range each {
					if err := s.Update(t.Context(), func(tx *libtp.Tx) error {
						defer runtime.Gosched()
						return table.Put(tx, key(0), []byte{byte(p), byte(i)})
					}, level); err != nil {
						t.Error(err)
					}
				}
			})
		}
		all.Wait()
		var next [putters]byte
		for _, p := range s.contents(k.name) {
			if putter := p.value[0]; p.value[1] == next[putter] {
				next[putter]++
			} else {
				t.Fatalf("putter %d's value %d is where its %d should be", putter, p.value[1], next[putter])
			}
		}
		same(t, next[:], bytes.Repeat([]byte{each}, putters))
	})
}

func TestOnlyOneOfTwoInsertsOfAKeyCommits(t *testing.T) {
	eachKind(t, duplicateKinds, func(t *testing.T, k kind) {
		s := newSite(t)
		table := s.table(k)
		for i, level := range []libtp.Isolation{libtp.Optimistic, libtp.Snapshot} {
			late := envtest.Begin(t, s.Env, libtp.WithIsolation(level))
			must(t, table.Insert(late, key(i), value(1)))
			s.update(func(tx *libtp.Tx) error { return table.Insert(tx, key(i), value(2)) }, libtp.WithIsolation(level))
			if err := late.Commit(); !errors.Is(err, libtp.ErrConflict) {
				t.Errorf("the second %s insert has ended with %v", level, err)
			}
		}
	})
}

func TestAKeysValuesGetNoPhantom(t *testing.T) {
	eachKind(t, duplicateKinds, func(t *testing.T, k kind) {
		s := newSite(t)
		table := s.filled(k, 3)
		put := func(tx *libtp.Tx) error { return table.Put(tx, key(1), value(9)) }
		read := func(level libtp.Isolation) *libtp.Tx {
			tx := envtest.Begin(t, s.Env, libtp.WithIsolation(level))
			same(t, []int{len(slices.Collect(table.Values(tx, key(1))))}, []int{1})
			return tx
		}
		locking, optimistic, done := read(libtp.Locking), read(libtp.Optimistic), make(chan error, 1)
		ctx, ended := context.WithCancel(t.Context())
		go func() {
			defer ended()
			done <- s.Update(t.Context(), put)
		}()
		if _, err := s.awaitWaiter(ctx); err != nil {
			t.Errorf("the put has not waited for the reader: %v", err)
		}
		must(t, errors.Join(locking.Commit(), <-done, table.Put(optimistic, key(7), nil)))
		wantError(t, optimistic.Commit(), libtp.ErrConflict)
	})
}

func TestDuplicatesBeyondTheLimitsAreRefusedHarmlessly(t *testing.T) {
	eachKindAndLevel(t, duplicateKinds, func(t *testing.T, k kind, level libtp.TxOption) {
		s := newSite(t)
		table, longest := s.table(k), make([]byte, libtp.MaxKeySize)
		s.update(func(tx *libtp.Tx) error {
			must(t, table.Put(tx, longest, value(0)))
			wantError(t, table.Put(tx, append(longest, 0), nil), libtp.ErrTooLarge)
			wantError(t, table.Delete(tx, append(longest, 0)), libtp.ErrTooLarge)
			if c := table.Cursor(tx); sorted(table) && c.First() {
				wantError(t, table.Put(tx, key(0), large(0)), libtp.ErrTooLarge)
				wantError(t, c.Put(value(1)), libtp.ErrInvalid)
			}
			return table.DeletePair(tx, longest, large(0))
		}, level)
		same(t, s.contents(k.name), []pair{{string(longest), string(value(0))}})
	})
}

func TestDuplicatesAreFixedAtCreation(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.table(btree)
	_, err := s.Table(t.Context(), btree.name, libtp.BTree(), libtp.Duplicates())
	wantError(t, err, libtp.ErrInvalid)
	_, err = s.Table(t.Context(), "numbered", libtp.Recno(0), libtp.Duplicates())
	wantError(t, err, libtp.ErrInvalid)
}

// A table without duplicates has no spare key to queue at: the one after is somebody else's.
func TestDeletePairLocksNoOtherKey(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	table := s.table(btree)
	s.update(func(tx *libtp.Tx) error {
		return errors.Join(table.Put(tx, []byte("k"), nil), table.Put(tx, []byte("k\x00"), nil))
	})
	s.update(func(tx *libtp.Tx) error {
		must(t, table.DeletePair(tx, []byte("k"), nil))
		locks, err := s.Locks(t.Context())
		for _, l := range locks {
			if l.Object == `key "k\x00"` {
				t.Errorf("it holds %s on %s", l.Held, l.Object)
			}
		}
		return err
	})
}
