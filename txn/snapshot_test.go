package txn_test

import (
	"math"
	"testing"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

func TestSnapshotSeesWhatHadCommitted(t *testing.T) {
	y, _ := openSimulated(t)
	old, slow, quick := y.begin().add(0, 1), y.begin().add(1, 1), y.begin().add(2, 1)
	ids := []txn.ID{old.id(), slow.id(), quick.id()}
	check(t, old.Commit())
	check(t, quick.Commit())
	reader := y.begin()
	snapshot := reader.snapshot()
	late := y.begin().add(3, 1)
	ids = append(ids, late.id())
	check(t, slow.Commit())
	check(t, late.Commit())
	for i, want := range []bool{true, false, true, false} {
		if snapshot.Sees(ids[i]) != want {
			t.Errorf("Sees(writer %d) is not %t", i, want)
		}
	}
	for i, id := range ids {
		if !reader.snapshot().Sees(id) {
			t.Errorf("a new snapshot misses writer %d", i)
		}
	}
}

func TestCommitsBecomeVisibleInLogOrder(t *testing.T) {
	y, disk := openSimulated(t)
	hasty := open(t, y.region.Dir(), txn.Options{NoSync: true})
	before, durable, after := hasty.begin().add(0, 1), y.begin().add(1, 1), hasty.begin().add(2, 1)
	ids := []txn.ID{before.id(), durable.id(), after.id()}
	before.hurry()
	check(t, before.Commit())
	finish := stall(t, disk, durable.Commit)
	proctest.Await(t, "the durable commit's record", func() bool { return !y.locked(1) })
	done := make(chan error, 1)
	go func() { done <- after.Commit() }()
	proctest.Await(t, "the last commit's record", func() bool { return !y.locked(2) })

	// The sync changes what is visible without moving the log's end.
	reader := y.begin()
	for i, id := range ids {
		if sees := reader.snapshot().Sees(id); sees != (i == 0) {
			t.Errorf("before the sync, Sees(writer %d) = %t", i, sees)
		}
	}
	if len(done) != 0 {
		t.Error("a commit returned before it was visible")
	}
	check(t, finish())
	check(t, <-done)
	for i, id := range ids {
		if !reader.snapshot().Sees(id) {
			t.Errorf("writer %d is hidden after its commit", i)
		}
	}
}

func TestNoSyncCommitDoesNotWaitForTheDisk(t *testing.T) {
	y, disk := openSimulated(t)
	hasty := open(t, y.region.Dir(), txn.Options{NoSync: true})
	check(t, hasty.begin().add(0, 1).Commit())
	w := hasty.begin().add(1, 1)
	id := w.id()
	stall(t, disk, func() error {
		return y.region.Do(t.Context(), func(c *procmgr.Call) error {
			lsn, err := y.log.Append(c, nil, subtractType, []byte{0, 0}, 0)
			y.log.Force(c, lsn)
			return err
		})
	})
	w.hurry()
	check(t, w.Commit())
	if !y.visible(id) {
		t.Error("the commit is hidden")
	}
}

func TestHorizonWaitsForWritersAndSnapshotsWithinRetention(t *testing.T) {
	y, _ := openSimulated(t)
	wantHorizon := func(retention int64, want txn.ID) {
		t.Helper()
		var got txn.ID
		y.do(func(c *procmgr.Call) {
			if got = y.Horizon(c, retention); want == 0 {
				want = txn.ID(y.log.End(c))
			}
		})
		if got != want {
			t.Fatalf("the horizon is %d, want %d", got, want)
		}
	}
	const end = 0
	writer, reader := y.begin().add(0, 1), y.begin()
	id := writer.id()
	wantHorizon(0, id)
	reader.snapshot()
	check(t, writer.Commit())
	wantHorizon(math.MaxInt64, id)
	check(t, reader.Do(reader.CheckSnapshot))

	wantHorizon(1, end)
	wantError(t, reader.Do(reader.CheckSnapshot), txn.ErrSnapshotTooOld)
	reader.snapshot()
	check(t, reader.Do(reader.CheckSnapshot))
	check(t, reader.Commit())
	check(t, y.begin().add(0, 1).Commit())
	wantHorizon(math.MaxInt64, end)
}
