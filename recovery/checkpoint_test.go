package recovery_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

const (
	volume = 64 << 10 // also the size of a segment
	// bulky pads the records of a transaction to more than two segments.
	bulky = 1400
)

func (r rig) end() (lsn logmgr.LSN) {
	r.do(func(c *procmgr.Call) error { lsn = r.log.End(c); return nil })
	return lsn
}

// holds reports whether the file with a position of the log is still there.
func holds(disk *simdisk.Disk, lsn logmgr.LSN) bool {
	for _, name := range disk.Files() {
		if strings.HasPrefix(name, "log.0") {
			return name <= fmt.Sprintf("log.%012x", uint64(lsn)/volume)
		}
	}
	return false
}

func TestCheckpointsAndTrimmingNeedNoCall(t *testing.T) {
	r, disk := openSimulated(t, recovery.Options{CheckpointVolume: volume})
	first := r.end()
	check(t, r.begin(1, bulky).Commit())
	proctest.Await(t, "a checkpoint and a trim", func() bool { return r.stats().RedoBytes < volume && !holds(disk, first) })
	afterPowerCut(t, disk).want(1)
}

func TestCloseLeavesNothingToRedoAndIdleCheckpointsLogNothing(t *testing.T) {
	r, disk := openSimulated(t, recovery.Options{})
	check(t, r.begin(1, 0).Commit())
	r.close()
	r = afterPowerCut(t, disk)
	var reads uint64
	r.do(func(c *procmgr.Call) error { reads = r.cache.Stats(c).Reads; return nil })
	before := r.end()
	r.do(r.recovery.Checkpoint)
	if reads != 0 || r.end() != before {
		t.Errorf("the restart read %d pages, and the checkpoint logged %d bytes", reads, r.end()-before)
	}
	r.want(1)
}

func TestLogIsKeptForWhoeverNeedsIt(t *testing.T) {
	var pending atomic.Uint64
	var redone logmgr.LSN
	hooks := func(b *board) {
		b.recovery.SetHooks(recovery.Hooks{
			Create:  b.create,
			Pending: func(*procmgr.Call) logmgr.LSN { return logmgr.LSN(pending.Load()) },
			Redone:  func(_ *procmgr.Call, from logmgr.LSN) error { redone = from; return nil },
		})
	}
	for name, hold := range map[string]func(rig, *simdisk.Disk) (release func()){
		"writer": func(r rig, _ *simdisk.Disk) func() {
			writer := r.begin(50, 0)
			return func() { check(r.t, writer.Abort()) }
		},
		"snapshot": func(r rig, _ *simdisk.Disk) func() {
			reader := r.snapshot()
			return func() { check(r.t, errors.Join(reader.Do(reader.CheckSnapshot), reader.Commit())) }
		},
		"pending work": func(r rig, disk *simdisk.Disk) func() {
			pending.Store(uint64(r.end()))
			return func() {
				afterPowerCut(r.t, disk, hooks)
				if want := logmgr.LSN(pending.Swap(0)); redone != want {
					r.t.Errorf("Redone was given %d, want %d", redone, want)
				}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, disk := openSimulated(t, recovery.Options{}, hooks)
			first, release := r.end(), hold(r, disk)
			check(t, r.begin(1, bulky).Commit())
			r.do(r.recovery.Checkpoint)
			if !holds(disk, first) {
				t.Fatal("the log was trimmed")
			}
			afterPowerCut(t, disk).want(1)
			release()
			check(t, r.begin(1, 0).Commit())
			r.do(r.recovery.Checkpoint)
			if holds(disk, first) {
				t.Error("the log is still kept")
			}
		})
	}
}

func (r rig) snapshot() *txn.Txn {
	t := r.txns.NewTxn()
	check(r.t, t.Begin(r.t.Context(), func(c *procmgr.Call) error { t.Snapshot(c); return nil }))
	return t
}

func TestSnapshotIsGivenUpPastTheRetention(t *testing.T) {
	r, disk := openSimulated(t, recovery.Options{LogRetention: volume})
	first, reader := r.end(), r.snapshot()
	check(t, r.begin(1, bulky).Commit())
	r.do(r.recovery.Checkpoint)
	wantError(t, reader.Do(reader.CheckSnapshot), txn.ErrSnapshotTooOld)
	if holds(disk, first) {
		t.Error("the log is still kept")
	}
}

func TestFailedCheckpointTrimsNothing(t *testing.T) {
	r, disk := openSimulated(t, recovery.Options{})
	check(t, r.begin(1, bulky).Commit())
	disk.Inject(simdisk.Fault{Failure: simdisk.IOError, Lasting: true, Match: func(op simdisk.Op) bool {
		return op.Kind == simdisk.Write && op.Path == "log.head"
	}})
	wantError(t, r.region.Do(t.Context(), r.recovery.Checkpoint), syscall.EIO)
	afterPowerCut(t, disk).want(1)
	disk.Heal()
	r.do(r.recovery.Checkpoint)
}

func TestThrottleHoldsAWriterOnlyWhenFarBehind(t *testing.T) {
	var armed atomic.Bool
	begun, proceed := make(chan struct{}), make(chan struct{})
	r, _ := openSimulated(t, recovery.Options{CheckpointVolume: volume}, func(b *board) {
		// Whoever asks has the role, so no checkpoint ends until it goes on.
		b.recovery.SetHooks(recovery.Hooks{Create: b.create, Pending: func(*procmgr.Call) logmgr.LSN {
			if armed.Swap(false) {
				close(begun)
				<-proceed
			}
			return 0
		}})
	})
	release := sync.OnceFunc(func() { close(proceed) })
	t.Cleanup(release)
	armed.Store(true)
	<-begun

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	check(t, r.begin(1, bulky).Commit())
	check(t, r.region.Do(ended, r.recovery.Throttle))
	check(t, r.begin(1, bulky).Commit())
	wantError(t, r.region.Do(ended, r.recovery.Throttle), context.Canceled)

	r.do(func(c *procmgr.Call) error { release(); return r.recovery.Throttle(c) })
	if stats := r.stats(); stats.RedoBytes >= 4*volume {
		t.Errorf("the writer went on with %+v", stats)
	}
}

func TestStatsShowTheLogThatAnOldWriterHolds(t *testing.T) {
	r, disk := openSimulated(t, recovery.Options{})
	first := r.end()
	check(t, r.begin(1, 0).Prepare("forgotten"))
	check(t, r.begin(1, bulky).Commit())
	r.do(r.recovery.Checkpoint)
	for _, r := range []rig{afterPowerCut(t, disk), r} {
		if held, want := r.stats().HeldBytes, int64(r.end()-first); held != want {
			t.Errorf("%d bytes are held, want %d", held, want)
		}
		check(t, r.txns.Resolve(t.Context(), "forgotten", true))
		if held := r.stats().HeldBytes; held != 0 {
			t.Errorf("%d bytes are held by nobody", held)
		}
	}
}
