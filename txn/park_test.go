package txn_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

func (y *tally) wantPrepared(want ...string) {
	y.t.Helper()
	var got []string
	y.do(func(c *procmgr.Call) { got = y.Prepared(c) })
	if !slices.Equal(got, want) {
		y.t.Fatalf("prepared: %q, want %q", got, want)
	}
}

func TestPreparedTransactionsKeepTheirLocksThroughFailures(t *testing.T) {
	y, disk := openSimulated(t)
	check(t, y.begin().add(0, 1).Prepare("yes"))
	check(t, y.begin().add(1, 1).Prepare("no"))
	check(t, y.begin().Prepare("empty"))
	image := disk.Clone()
	y.rebuild()
	for _, y := range []*tally{y, afterPowerCut(t, image)} {
		y.wantPrepared("empty", "no", "yes")
		if !y.locked(0) || !y.locked(1) || y.locked(2) {
			t.Fatal("the wrong cells are locked")
		}
		for _, id := range []string{"yes", "empty", "no"} {
			check(t, y.Resolve(t.Context(), id, id != "no"))
			wantError(t, y.Resolve(t.Context(), id, true), errs.ErrNotFound)
		}
		y.want(values{1})
		y.wantIdle()
	}
	y = afterPowerCut(t, disk)
	y.want(values{1})
	y.wantIdle()
}

func TestFailedPrepareAborts(t *testing.T) {
	y, _ := openSimulated(t)
	check(t, y.begin().Prepare("taken"))
	for id, want := range map[string]error{
		"": errs.ErrInvalid, "taken": errs.ErrExists, strings.Repeat("a", txn.MaxGlobalID+1): errs.ErrTooLarge,
	} {
		wantError(t, y.begin().add(0, 1).Prepare(id), want)
		y.want(values{})
	}
	y.wantPrepared("taken")
}

// A coordinator forgets its decision when it hears that the id is gone.
func TestResolvedMeansDurable(t *testing.T) {
	y, disk := openSimulated(t)
	check(t, y.begin().add(0, 1).Prepare("id"))
	finish := stall(t, disk, y.begin().add(1, 1).Commit)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- y.Resolve(ctx, "id", true) }()
	proctest.Await(t, "the commit record", func() bool { return !y.locked(0) })
	cancel()
	wantError(t, <-done, txn.ErrCommitUnknown)
	check(t, finish())
	if err := y.Resolve(t.Context(), "id", true); !errors.Is(err, errs.ErrNotFound) {
		check(t, err)
	}
	afterPowerCut(t, disk).wantPrepared()
}

func TestPausedTransactionIsResumedOnceWithItsLocksAndSnapshot(t *testing.T) {
	y, _ := openSimulated(t)
	first := open(t, y.region.Dir(), txn.Options{})
	seen, hidden, w := y.begin().add(1, 1), y.begin().add(2, 1), first.begin().add(0, 1)
	seenID, hiddenID := seen.id(), hidden.id()
	check(t, seen.Commit())
	w.snapshot()
	pass, err := w.Pause(patience)
	check(t, errors.Join(err, first.region.Close(), hidden.Commit()))
	if stats := y.stats(); stats != (txn.Stats{Writers: 1, Snapshots: 1, Paused: 1}) || !y.locked(0) {
		t.Fatalf("%+v; locked: %t", stats, y.locked(0))
	}

	w = &work{Txn: y.NewTxn(), y: y}
	snapshot, err := w.Resume(t.Context(), pass)
	check(t, err)
	if !snapshot.Sees(seenID) || snapshot.Sees(hiddenID) {
		t.Error("the snapshot has changed")
	}
	_, err = y.NewTxn().Resume(t.Context(), pass)
	wantError(t, err, errs.ErrNotFound)
	check(t, w.add(0, 1).Commit())
	y.want(values{2, 1, 1})
	y.wantIdle()
}

func TestPauseEndsWithItsLimitOrARebuild(t *testing.T) {
	y, _ := openSimulated(t)
	for i, limit := range []time.Duration{time.Nanosecond, time.Hour} {
		pass, err := y.begin().add(0, 10).Pause(limit)
		check(t, err)
		if limit == time.Hour {
			y.rebuild()
		}
		check(t, y.begin().add(0, 1).Commit())
		_, err = y.NewTxn().Resume(t.Context(), pass)
		wantError(t, err, errs.ErrNotFound)
		y.want(values{int64(i + 1)})
	}
}

func TestHalfUndoneTransactionCannotBeHandedOn(t *testing.T) {
	y, _ := openSimulated(t)
	w := y.begin().add(0, 1)
	y.undoFails.Store(true)
	wantError(t, w.Do(func(c *procmgr.Call) error { return w.RollbackTo(c, 0) }), errUndo)
	y.undoFails.Store(false)
	_, err := w.Pause(patience)
	wantError(t, err, errs.ErrInvalid)
	y.want(values{})
	y.wantIdle()
}
