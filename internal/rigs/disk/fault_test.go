package disk

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

var (
	everyFaultFlag = flag.Bool("every-fault", false, "fail every operation of the workload in turn, and not a sample")
	faultsFlag     = flag.Int("faults", max(5/thinning, 1), "how many operations to fail in each way")
)

// excusable reports whether an error is an honest report of a failing disk.
func excusable(err error) bool {
	is := func(target error) bool { return errors.Is(err, target) }
	if is(errWrong) || is(libtp.ErrCorrupt) || panicked(err.Error()) {
		return false
	}
	return slices.ContainsFunc([]error{syscall.EIO, syscall.ENOSPC, io.ErrShortWrite, libtp.ErrRestarted}, is)
}

// stumble runs a workload until something fails, or a few steps after the disk has.
func (w *workload) stumble(disk *simdisk.Disk) error {
	err := w.open()
	grace := 3
	for script := w.script(); err == nil && len(script) > 0 && grace > 0; script = script[1:] {
		if err = w.run(script[:1]); disk.Struck() > 0 {
			grace--
		}
	}
	if err != nil && (disk.Struck() == 0 || !excusable(err)) {
		return err
	}
	if err := w.rollBackLingering(); err != nil && !excusable(err) {
		return err
	}
	return nil
}

// insist goes on using a disk that may still be failing. A rollback that has failed
// keeps its locks, so the waits are cut short.
func (w *workload) insist() error {
	ctx, cancel := context.WithTimeout(w.ctx, 100*time.Millisecond)
	defer cancel()
	defer func(whole context.Context) { w.ctx = whole }(w.ctx)
	w.ctx = ctx
	for _, try := range []func() error{w.view, w.createTable, w.checkpoint, w.createTable, w.view} {
		if w.env == nil {
			break
		}
		if err := try(); err != nil && !excusable(err) && !errors.Is(err, context.DeadlineExceeded) {
			return fmt.Errorf("on the failing disk: %w", err)
		}
		if w.inDoubt {
			break
		}
	}
	return nil
}

// resume finds out, on a disk that works again, what has become of a commit in doubt.
// It keeps the same Env, unless that was being opened or closed.
func (w *workload) resume() error {
	if w.env == nil {
		return w.open()
	}
	if id := w.undoing; id != "" {
		// It may be going on in the background, and would end at any moment.
		if err := w.env.RollbackPrepared(w.ctx, id); err != nil && !errors.Is(err, libtp.ErrNotFound) {
			return err
		}
		w.undoing = ""
	}
	s, err := w.identify(w.visible())
	if err != nil {
		return err
	}
	if s != w.latest() {
		w.withdraw()
	}
	w.set(w.states, false)
	return nil
}

// carryOn works on after a failure. One that struck in the background may show only now,
// as a restart.
func (w *workload) carryOn() (err error) {
	for range 2 {
		if err = w.resume(); err == nil {
			err = w.audit()
		}
		if err == nil {
			err = w.run(w.sequel(2))
		}
		if !errors.Is(err, libtp.ErrRestarted) {
			break
		}
		err = errors.Join(err, w.rollBackLingering())
	}
	return err
}

// endure runs a workload into a fault and out of it, and reports whether it struck.
func (r *rig) endure(fault simdisk.Fault, seed uint64) (struck bool) {
	r.t.Helper()
	disk, w := simdisk.New(), r.newWorkload()
	w.reseed(seed)
	story := fmt.Sprintf("failure %d", fault.Nth)
	var cuts []cut
	var healing *cutter
	var first atomic.Pointer[simdisk.Op]
	disk.Observe(func(op simdisk.Op) {
		if op.Err != nil && excusable(op.Err) {
			first.CompareAndSwap(nil, new(op))
		}
	})
	disk.Inject(fault)
	r.on(disk, story, func() (err error) {
		defer func() {
			if err = errors.Join(err, w.abandon()); err != nil {
				err = fmt.Errorf("at %v: %w", first.Load(), err)
			}
		}()
		if err := w.stumble(disk); err != nil {
			return err
		}
		if struck = disk.Struck() > 0; struck && !w.inDoubt {
			if err := w.insist(); err != nil {
				return err
			}
		}
		story += fmt.Sprintf(" at %v", first.Load())
		cuts = append(cuts, w.cut(disk, r.rng.Uint64(), "after "+story))
		healing = w.watch(disk, 1, ", after the healing of "+story)
		if disk.Heal(); r.rng.IntN(2) == 0 {
			disk.DropCaches()
		}
		if err := w.carryOn(); err != nil {
			return fmt.Errorf("on the healed disk: %w", err)
		}
		cuts = append(cuts, w.cut(disk, r.rng.Uint64(), "some time after the healing of "+story))
		return w.close()
	})
	disk.DropCaches()
	for _, c := range slices.Concat(cuts, healing.cuts, []cut{{disk, w.states, "a Close after " + story}}) {
		c.disk.Observe(nil)
		r.check(c)
	}
	return struck
}

// occasions returns about how many operations of a workload a failure applies to.
func (r *rig) occasions(failure simdisk.Failure, seed uint64) (count int) {
	r.t.Helper()
	disk, w := simdisk.New(), r.newWorkload()
	w.reseed(seed)
	disk.Inject(simdisk.Fault{Failure: failure, Match: func(simdisk.Op) bool { count++; return false }})
	r.on(disk, "no failure", func() error { return w.whileOpen(func() error { return w.run(w.script()) }) })
	return count
}

func TestFailedOperationIsReportedAndOutlived(t *testing.T) {
	for i, failure := range simdisk.Failures() {
		for j, span := range []string{"once", "for good"} {
			t.Run(string(failure)+" "+span, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, layouts[(i+j)%len(layouts)])
				seed := r.rng.Uint64()
				count, struck := r.occasions(failure, seed), 0
				stride := max(count / *faultsFlag, 1)
				if *everyFaultFlag {
					stride = 1
				}
				for n := 0; n < count; n += stride {
					if r.endure(simdisk.Fault{Failure: failure, Nth: n + 1 + r.rng.IntN(stride), Lasting: j == 1}, seed) {
						struck++
					}
				}
				if t.Logf("%d of about %d operations were failed", struck, count); struck == 0 {
					t.Error("no fault has struck")
				}
			})
		}
	}
}

func TestFailedLogSyncIsUnknownAndStopsAllWriters(t *testing.T) {
	t.Parallel()
	for _, failure := range []simdisk.Failure{simdisk.IOError, simdisk.SyncLosesData, simdisk.SyncRevertsData} {
		r, disk := newRig(t, sharedRegion), simdisk.New()
		w := r.newWorkload()
		w.noSync = false
		var last cut
		r.on(disk, string(failure), func() error {
			return w.whileOpen(func() error {
				if err := w.createTables(); err != nil {
					return err
				}
				other, err := libtp.Open(r.dir(), r.options())
				if err != nil {
					return err
				}
				err = w.failCommit(disk, failure, other)
				if disk.Heal(); err == nil {
					err = w.carryOn()
				}
				last = w.cut(disk, 0, "after the healing of "+string(failure))
				return errors.Join(err, other.Close())
			})
		})
		r.check(last)
	}
}

// failCommit fails the log's syncs under a commit, while another Env is writing.
func (w *workload) failCommit(disk *simdisk.Disk, failure simdisk.Failure, other *libtp.Env) error {
	theirs, err := other.Begin(w.ctx)
	if err == nil {
		_, err = theirs.CreateTable("theirs", libtp.BTree())
	}
	if err != nil {
		return err
	}
	x, err := w.begin()
	if err != nil {
		return err
	}
	w.propose(x.apply)
	disk.Inject(simdisk.Fault{Failure: failure, Lasting: true, Match: func(op simdisk.Op) bool {
		return op.Kind == simdisk.Sync && isSegment(op.Path)
	}})
	err = w.settle(x.tx.Commit(), true)
	// A sync in the background may fail first, before there is a commit record.
	if overtaken := errors.Is(err, libtp.ErrRestarted); !overtaken &&
		(!errors.Is(err, libtp.ErrCommitUnknown) || !errors.Is(err, syscall.EIO) || libtp.IsRetryable(err)) {
		return errors.Join(errors.New("the commit is not reported as unknown"), err)
	}
	if err := theirs.Commit(); !errors.Is(err, libtp.ErrRestarted) {
		return errors.Join(errors.New("the other Env's transaction was not stopped"), err)
	}
	if err := other.Update(w.ctx, func(*libtp.Tx) error { return nil }); !errors.Is(err, syscall.EIO) {
		return errors.Join(errors.New("the other Env is not told of the failure"), err)
	}
	return nil
}

func TestFailedCreationAndThenAPowerCutLeaveAUsableDirectory(t *testing.T) {
	t.Parallel()
	for _, l := range []layout{plain, separateLog} {
		r, disk := newRig(t, l), simdisk.New()
		disk.Inject(simdisk.Fault{Failure: simdisk.IOError, Match: func(op simdisk.Op) bool {
			return op.Kind == simdisk.SyncDir && op.Path == home
		}})
		w := r.newWorkload()
		c := w.watch(disk, -1, ", after a failed creation")
		r.on(disk, "a failed sync of the directory", func() error {
			if err := w.open(); !errors.Is(err, syscall.EIO) {
				return errors.Join(errors.New("the failure is not reported"), err, w.abandon())
			}
			return w.whileOpen(w.view)
		})
		for _, c := range c.cuts {
			r.check(c)
		}
	}
}
