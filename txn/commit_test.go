package txn_test

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

func TestOnlyCommitsOutliveAPowerCut(t *testing.T) {
	y, disk := openSimulated(t)
	check(t, y.begin().add(0, 1).add(1, 1).Abort())
	unfinished := y.begin().add(2, 1)
	check(t, y.begin().add(0, 5).add(1, -5).Commit())
	afterPowerCut(t, disk).want(values{5, -5})
	check(t, unfinished.Abort())
	y.want(values{5, -5})
	y.wantIdle()
}

func TestRollbackToASavepointKeepsTheLocks(t *testing.T) {
	y, disk := openSimulated(t)
	w := y.begin()
	var points [3]txn.Savepoint
	for i := range points {
		w.step(func(c *procmgr.Call) { points[i] = w.Savepoint(c) })
		w.add(byte(i), 1)
	}
	back := func(i int) { check(t, w.Do(func(c *procmgr.Call) error { return w.RollbackTo(c, points[i]) })) }
	back(2)
	y.want(values{1, 1})
	w.add(3, 1)
	back(1)
	y.want(values{1})
	back(0)
	if !y.locked(2) {
		t.Error("the lock went with the change")
	}
	check(t, w.add(3, 7).Commit())
	afterPowerCut(t, disk).want(values{3: 7})
}

func TestReaderLogsNothing(t *testing.T) {
	y, _ := openSimulated(t)
	w := y.begin()
	check(t, w.lock(0, lockmgr.S))
	var before, after uint64
	w.step(func(c *procmgr.Call) { before = uint64(y.log.End(c)) })
	id := w.id()
	check(t, w.Commit())
	y.do(func(c *procmgr.Call) { after = uint64(y.log.End(c)) })
	if id != 0 || after != before {
		t.Errorf("the reader has ID %d, and logged %d bytes", id, after-before)
	}
	y.wantIdle()
}

func TestLocksGoBeforeTheSyncAndDependentsWaitForIt(t *testing.T) {
	y, disk := openSimulated(t)
	finish := stall(t, disk, y.begin().add(0, 1).Commit)
	for _, end := range []func(*txn.Txn) error{(*txn.Txn).Commit, (*txn.Txn).Abort} {
		reader := y.begin()
		check(t, reader.lock(0, lockmgr.S))
		reader.hurry()
		err := end(reader.Txn)
		if !errors.Is(err, context.Canceled) || errors.Is(err, txn.ErrCommitUnknown) {
			t.Fatalf("a reader of unsynced data ended with %v", err)
		}
	}
	writer := y.begin().add(0, 2)
	writer.hurry()
	wantError(t, writer.Commit(), txn.ErrCommitUnknown)
	afterPowerCut(t, disk).want(values{})

	reader := y.begin()
	check(t, reader.lock(0, lockmgr.S))
	check(t, finish())
	check(t, reader.Commit())
	afterPowerCut(t, disk).want(values{3})
	y.wantIdle()
}

func TestFailedSyncMakesTheOutcomeUnknown(t *testing.T) {
	y, disk := openSimulated(t)
	w := y.begin().add(0, 1)
	disk.Inject(simdisk.Fault{Failure: simdisk.SyncLosesData, Lasting: true, Match: isLogSync})
	err := w.Commit()
	disk.Heal()
	// If the background met the failure first, the commit record may not exist.
	if errors.Is(err, txn.ErrRestarted) {
		y.want(values{})
		return
	}
	wantError(t, err, txn.ErrCommitUnknown)
	wantError(t, err, syscall.EIO)
	proctest.Await(t, "the rebuild", func() bool { return y.region.Do(t.Context(), func(*procmgr.Call) error { return nil }) == nil })
	afterPowerCut(t, disk).want(values{1})
}

func TestRebuildTellsEachTransactionItsFate(t *testing.T) {
	y, disk := openSimulated(t)
	running, waiting := y.begin().add(1, 1), y.begin().add(2, 1)
	finish := stall(t, disk, y.begin().add(0, 1).Commit)
	done := make(chan error, 1)
	go func() { done <- waiting.Commit() }()
	proctest.Await(t, "the second commit record", func() bool { return !y.locked(2) })
	y.rebuild()
	check(t, errors.Join(finish(), <-done))
	wantError(t, running.Commit(), txn.ErrRestarted)
	y.want(values{1, 0, 1})

	check(t, running.Begin(t.Context(), nil))
	check(t, running.add(1, 2).Commit())
	afterPowerCut(t, disk).want(values{1, 2, 1})
	y.wantIdle()
}

func TestFailedUndoKeepsTheLocksAndGoesOnInTheBackground(t *testing.T) {
	y, _ := openSimulated(t)
	y.undoFails.Store(true)
	wantError(t, y.begin().add(0, 1).Abort(), errUndo)
	if !y.locked(0) {
		t.Error("a change that is not undone is unlocked")
	}
	y.undoFails.Store(false)
	check(t, y.begin().add(0, 2).Commit())
	y.want(values{2})
}

func TestMisuseIsRefused(t *testing.T) {
	y, _ := openSimulated(t)
	w := y.begin().add(0, 1)
	wantError(t, w.Begin(t.Context(), nil), errs.ErrInvalid)
	check(t, w.Commit())
	for _, idle := range []*txn.Txn{w.Txn, y.NewTxn()} {
		_, pauseErr := idle.Pause(patience)
		for _, err := range []error{idle.Commit(), idle.Abort(), idle.Prepare("id"), idle.Do(nil), pauseErr} {
			wantError(t, err, txn.ErrTxDone)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, w.Begin(ended, nil), context.Canceled)
	wantError(t, w.Begin(t.Context(), func(c *procmgr.Call) error {
		_, err := w.Append(c, addType, []byte{0, 0}, 2)
		return errors.Join(err, errUndo)
	}), errUndo)
	y.want(values{1})
	y.wantIdle()
}

func TestEndingInsideDoIsRefused(t *testing.T) {
	y, _ := openSimulated(t)
	w := y.begin().add(0, 1)
	wantError(t, w.Do(func(*procmgr.Call) error { return w.Commit() }), errs.ErrInvalid)
	check(t, w.Abort())
	check(t, w.Begin(t.Context(), nil))
	check(t, w.add(1, 1).Commit())
	y.want(values{0, 1})
	y.wantIdle()
}

func TestHalfUndoneTransactionCannotCommit(t *testing.T) {
	y, _ := openSimulated(t)
	w := y.begin().add(0, 1)
	y.undoFails.Store(true)
	wantError(t, w.Do(func(c *procmgr.Call) error { return w.RollbackTo(c, 0) }), errUndo)
	y.undoFails.Store(false)
	wantError(t, w.Commit(), errs.ErrInvalid)
	y.want(values{})
	y.wantIdle()
}

func TestSavepointOfAnotherTransactionIsRefused(t *testing.T) {
	y, _ := openSimulated(t)
	var stale txn.Savepoint
	w := y.begin().add(0, 1)
	w.step(func(c *procmgr.Call) { stale = w.Savepoint(c) })
	check(t, w.Commit())
	w = y.begin().add(1, 1)
	wantError(t, w.Do(func(c *procmgr.Call) error { return w.RollbackTo(c, stale) }), errs.ErrInvalid)
	y.want(values{1, 1})
}

func TestDroppedTransactionIsRolledBack(t *testing.T) {
	y, _ := openSimulated(t)
	func() {
		w, err := y.tryBegin()
		check(t, err)
		w.add(0, 1).hurry()
	}()
	proctest.Await(t, "the rollback", func() bool { runtime.GC(); return !y.locked(0) })
	y.want(values{})
}

// The second committer gives up while the background waits for the first one's sync.
func TestCommitThatNobodyWaitsForIsFinishedInTheBackground(t *testing.T) {
	y, disk := openSimulated(t)
	finish := stall(t, disk, y.begin().add(0, 1).Commit)
	stacks := make([]byte, 1<<20)
	proctest.Await(t, "the background to wait", func() bool {
		return bytes.Contains(stacks[:runtime.Stack(stacks, true)], []byte("finishCommits"))
	})
	w := y.begin().add(1, 1)
	id := w.id()
	w.hurry()
	wantError(t, w.Commit(), txn.ErrCommitUnknown)
	check(t, finish())
	proctest.Await(t, "the commit to be visible", func() bool { return y.visible(id) })
	check(t, y.begin().add(2, 1).Commit())
	afterPowerCut(t, disk).want(values{1, 1, 1})
	y.wantIdle()
}
