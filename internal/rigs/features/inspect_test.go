package features

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
)

func TestTableStatsAddUp(t *testing.T) {
	eachKind(t, plainKinds, func(t *testing.T, k kind) {
		s := newSite(t)
		table := s.filled(k, 500)
		want := access.TableStats{Records: 499, Ghosts: 1, ValueBytes: 499 * recordLength, InternalPages: 1, Height: 2}
		old := envtest.Begin(t, s.Env, libtp.ReadOnly()) // which keeps the ghost
		s.update(func(tx *libtp.Tx) error { return table.Delete(tx, key(0)) })
		if k.name != fixed.name {
			s.update(func(tx *libtp.Tx) error { return table.Put(tx, key(1), large(1)) })
			want.ValueBytes, want.OverflowPages = want.ValueBytes+int64(len(large(1))-recordLength), 2
		}
		if want.KeyBytes = want.Records * 8; !ordered(table) {
			want.KeyBytes += want.Records * access.HashSize
		}
		want.FileBytes = int64(s.dataBytes())
		got := s.stats(table)
		want.LeafPages, want.FreePages, want.UnusedBytes = got.LeafPages, got.FreePages, got.UnusedBytes
		same(t, []access.TableStats{got}, []access.TableStats{want})
		used := got.FileBytes - got.UnusedBytes
		if data := got.KeyBytes + got.ValueBytes; used < data || used > 2*data || got.LeafPages*pageSize < 500*recordLength {
			t.Errorf("the figures are %+v", got)
		}
		must(t, errors.Join(old.Commit(), s.Checkpoint(t.Context())))
		same(t, []int64{s.stats(table).Ghosts}, []int64{0})
	})
}

func TestLocksSayWhoWaitsForWhom(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	other := s.open()
	mine, theirs := s.table(btree), other.table(btree)
	holder, done := envtest.Begin(t, s.Env), make(chan error, 1)
	must(t, mine.Put(holder, []byte("hot"), nil))
	go func() {
		done <- other.Update(t.Context(), func(tx *libtp.Tx) error { _, err := theirs.Get(tx, []byte("hot")); return err })
	}()
	locks, err := s.awaitWaiter(t.Context())
	must(t, errors.Join(err, holder.Commit(), <-done))

	locks = slices.DeleteFunc(locks, func(l access.Lock) bool { return l.Table != btree.name || l.Object != `key "hot"` })
	slices.SortFunc(locks, func(a, b access.Lock) int { return cmp.Compare(a.Wanted, b.Wanted) })
	if len(locks) != 2 || locks[0].Held != "X" || locks[1].Wanted != "S" || locks[0].Process == "" ||
		!slices.Equal(locks[1].WaitsFor, []uint32{locks[0].Owner}) {
		t.Errorf("the key's locks are %+v", locks)
	}
	if locks, err := s.Locks(t.Context()); err != nil || len(locks) > 0 {
		t.Errorf("with no transaction, the locks are %+v: %v", locks, err)
	}
}

func TestReadLogYieldsEveryChangeOnceAndInOrder(t *testing.T) {
	t.Parallel()
	const records = 2500 // several batches
	s := newSite(t)
	s.filled(btree, records)
	var last access.LogRecord
	inserts := map[uint64]int{} // by transaction
	must(t, s.ReadLog(t.Context(), func(r access.LogRecord) bool {
		if r.LSN < last.LSN+uint64(last.Size) || r.Size == 0 || r.Type == "" {
			t.Fatalf("%+v follows %+v", r, last)
		}
		if last = r; strings.HasSuffix(r.Detail, "inserted, 100 bytes") {
			inserts[r.Transaction]++
		}
		return true
	}))
	if len(inserts) != 1 || inserts[last.Transaction] != records {
		t.Errorf("the inserts by transaction are %v, and the last record is %+v", inserts, last)
	}
	calls := 0
	must(t, s.ReadLog(t.Context(), func(access.LogRecord) bool { calls++; return false }))
	same(t, []int{calls}, []int{1})
}

func TestReaderOfTheLogIsToldIfItIsTrimmedMeanwhile(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	table := s.filled(btree, 4000)
	trim := sync.OnceFunc(func() {
		// More than the log keeps in memory.
		s.update(func(tx *libtp.Tx) error { return table.Insert(tx, key(4000), bytes.Repeat(large(0), 400)) })
		must(t, s.Checkpoint(t.Context()))
	})
	wantError(t, s.ReadLog(t.Context(), func(access.LogRecord) bool { trim(); return true }), libtp.ErrSnapshotTooOld)
}
