package features

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

// dataBytes returns what the tables take on the disk.
func (s *site) dataBytes() (size int) {
	s.t.Helper()
	for _, name := range s.dataFiles()[1:] {
		data, err := s.disk.ReadFile(name)
		must(s.t, err)
		size += len(data)
	}
	return size
}

func TestCompactGivesBackTheSpaceOfWhatIsDeleted(t *testing.T) {
	const records = 5000
	eachKind(t, kinds, func(t *testing.T, k kind) {
		s := newSite(t)
		table := s.filled(k, records)
		if k.name == btree.name {
			s.index(table, words)
		}
		s.update(func(tx *libtp.Tx) (err error) {
			for i := 0; i < records && err == nil; i++ {
				// A fixed record has its place by its number, so only whole pages of them can go.
				if k.name == fixed.name && i/500 != 4 || k.name != fixed.name && i%10 != 0 {
					err = table.Delete(tx, key(i))
				}
			}
			return err
		})
		must(t, s.Checkpoint(t.Context()))
		want, before, files := s.contents(k.name), s.dataBytes(), len(s.dataFiles())
		must(t, s.Compact(t.Context(), table))
		if after := s.dataBytes(); after > before/4 || len(s.dataFiles()) != files {
			t.Errorf("%d bytes in %d files have become %d in %d", before, files, after, len(s.dataFiles()))
		}
		same(t, s.contents(k.name), want)
		if numbered(table) {
			s.update(func(tx *libtp.Tx) error {
				number, err := table.Append(tx, nil)
				same(t, []uint64{number}, []uint64{records + 1})
				return err
			})
		}
	})
}

// A clerk writes keys that no other does, and knows what they should have.
type clerk struct {
	table   *libtp.Table
	own     []int
	records map[string]string
}

func (c *clerk) transact(s *site, rng *rand.Rand, level libtp.Isolation) error {
	var next map[string]string
	end := []error{nil, nil, errUndo}[rng.IntN(3)]
	err := s.Update(s.t.Context(), func(tx *libtp.Tx) (err error) {
		next = maps.Clone(c.records)
		for i := 0; i < 4 && err == nil; i++ {
			err = c.write(tx, rng, next)
		}
		return cmp.Or(err, end)
	}, libtp.WithIsolation(level))
	if err == nil {
		c.records = next
	}
	return undone(err)
}

func (c *clerk) write(tx *libtp.Tx, rng *rand.Rand, records map[string]string) error {
	k, v := key(c.own[rng.IntN(len(c.own))]), value(rng.Int())
	if rng.IntN(8) == 0 && c.table.Name() != fixed.name && !sorted(c.table) {
		v = large(rng.Int())
	}
	switch n := rng.IntN(8); {
	case n < 2:
		delete(records, string(k))
		return c.table.Delete(tx, k)
	case n == 2 && numbered(c.table):
		number, err := c.table.Append(tx, v)
		records[string(libtp.RecordKey(number))] = string(v)
		return err
	case c.table.Settings().Duplicates:
		if err := c.table.Delete(tx, k); err != nil {
			return err
		}
	}
	records[string(k)] = string(v)
	return c.table.Put(tx, k, v)
}

func TestCompactLosesNothingThatOthersWriteMeanwhile(t *testing.T) {
	const records = 600
	eachKind(t, kinds, func(t *testing.T, k kind) {
		s := newSite(t)
		table, clerks := s.filled(k, records), make([]clerk, len(levels))
		if k.name == hash.name {
			s.index(table, func(_, value []byte) [][]byte { return [][]byte{value[recordLength-2 : recordLength]} })
		}
		for i := range clerks {
			clerks[i] = clerk{table: table, records: map[string]string{}}
			for own := i; own < records; own += len(clerks) {
				clerks[i].own, clerks[i].records[string(key(own))] = append(clerks[i].own, own), string(value(own))
			}
		}
		meanwhile(t, len(clerks), func(i int, rng *rand.Rand) error { return clerks[i].transact(s, rng, levels[i]) }, func() {
			must(t, s.Compact(t.Context(), table))
			must(t, s.Compact(t.Context(), table))
		})
		var want []pair
		for _, c := range clerks {
			for key, value := range c.records {
				want = append(want, pair{key, value})
			}
		}
		same(t, s.contents(k.name), byKey(want))
	})
}

func TestCompactFollowsChangesToWhatItHasCopied(t *testing.T) {
	t.Parallel()
	s, k, at := newHookedSite(t)
	table := s.filled(k, 500)
	s.update(func(tx *libtp.Tx) error {
		return cmp.Or(table.Put(tx, key(1), large(1)), table.Put(tx, key(6), large(6)))
	})
	doomed, slow := envtest.Begin(t, s.Env), envtest.Begin(t, s.Env)
	must(t, errors.Join(table.Put(doomed, key(0), large(0)), table.Delete(doomed, key(1)), table.Put(doomed, []byte{}, nil)))

	var want []pair
	done := make(chan error, 1)
	at(key(400), func() {
		s.update(func(tx *libtp.Tx) error {
			return cmp.Or(table.Delete(tx, key(2)), table.Put(tx, key(3), large(3)), table.Put(tx, key(6), nil))
		})
		must(t, errors.Join(doomed.Rollback(), table.Put(slow, key(4), nil)))
		go func() { // once the compaction has nothing left but to lock the table
			_, err := s.awaitWaiter(t.Context())
			err = errors.Join(err, table.Put(slow, key(5), nil))
			want = collect(table.All(slow))
			done <- errors.Join(err, slow.Commit())
		}()
	})
	must(t, s.Compact(t.Context(), table))
	must(t, <-done)
	same(t, s.contents(k.name), want)
}

func TestSnapshotFromBeforeACompactionGoesOn(t *testing.T) {
	eachKind(t, kinds, func(t *testing.T, k kind) {
		s := newSite(t)
		table := s.filled(k, 300)
		old, writer := envtest.Begin(t, s.Env, libtp.ReadOnly()), envtest.Begin(t, s.Env, libtp.WithIsolation(libtp.Snapshot))
		want := s.contents(k.name)
		must(t, table.Put(writer, key(9), value(0)))
		for i := range 2 {
			s.update(func(tx *libtp.Tx) error { return cmp.Or(table.Delete(tx, key(i)), table.Put(tx, key(i+2), value(0))) })
			must(t, s.Compact(t.Context(), table))
		}
		same(t, byKey(collect(table.All(old))), want)
		wantError(t, writer.Commit(), libtp.ErrConflict)
		must(t, errors.Join(old.Commit(), s.Checkpoint(t.Context())))
		if files := s.dataFiles(); len(files) != 2 {
			t.Errorf("the catalog and one table have the files %q", files)
		}
	})
}

func TestDropAndAnotherCompactWaitForACompaction(t *testing.T) {
	t.Parallel()
	for _, drop := range []bool{false, true} {
		s, k, at := newHookedSite(t)
		table, done := s.filled(k, 500), make(chan error, 1)
		want, files := s.contents(k.name), 2
		at(key(400), func() {
			go func() {
				if drop {
					done <- s.Update(t.Context(), func(tx *libtp.Tx) error { return tx.DropTable(k.name) })
				} else {
					done <- s.Compact(t.Context(), table)
				}
			}()
			_, err := s.awaitWaiter(t.Context())
			must(t, err)
		})
		must(t, errors.Join(s.Compact(t.Context(), table), <-done, s.Checkpoint(t.Context())))
		if drop {
			wantError(t, s.Compact(t.Context(), table), libtp.ErrNotFound)
			files--
		} else {
			same(t, s.contents(k.name), want)
		}
		if len(s.dataFiles()) != files {
			t.Errorf("the files are %q, want %d", s.dataFiles(), files)
		}
	}
}

func TestCancelledCompactionLeavesTheTableAndNoFile(t *testing.T) {
	t.Parallel()
	s, k, at := newHookedSite(t)
	table := s.filled(k, 500)
	want, files := s.contents(k.name), s.dataFiles()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	at(key(200), cancel)
	wantError(t, s.Compact(ctx, table), context.Canceled)
	must(t, s.Checkpoint(t.Context()))
	same(t, s.dataFiles(), files)
	same(t, s.contents(k.name), want)
}
