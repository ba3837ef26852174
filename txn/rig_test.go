package txn_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

func TestMain(m *testing.M) { proctest.Main(m) }

var check, wantError = proctest.Check, proctest.WantError

// Both records are a cell's number and a signed byte to add to it.
const (
	addType = logmgr.FirstUserType + iota
	subtractType
)

// patience only keeps a failing test from hanging.
const patience = 20 * time.Second

type values [4]int64

// A tally is one opening of four cells in the region, which each generation
// computes again from the whole log.
type tally struct {
	*txn.Manager
	t         testing.TB // nil in a child
	region    *procmgr.Region
	log       *logmgr.Log
	locks     *lockmgr.Manager
	cells     *[len(values{})]atomic.Int64
	undoFails atomic.Bool
}

var errUndo = errors.New("the undo failed")

func openTally(dir string, opts txn.Options) (y *tally, err error) {
	y = &tally{region: procmgr.New(dir, procmgr.Options{})}
	y.log, y.locks = logmgr.New(y.region, logmgr.Options{}), lockmgr.New(y.region, lockmgr.Options{})
	if y.Manager, err = txn.New(y.region, y.log, y.locks, opts); err != nil {
		return nil, err
	}
	y.region.Register(procmgr.Part{
		Name:   "tally",
		Sizes:  procmgr.Sizes{State: int64(shm.SizeOf[values]())},
		Attach: func(m procmgr.Memory) { y.cells = shm.View[[len(values{})]atomic.Int64](m.State) },
		Start:  y.restart,
	})
	apply := func(sign int64) func(*procmgr.Call, *logmgr.Record) error {
		return func(_ *procmgr.Call, r *logmgr.Record) error {
			y.cells[r.Body[0]].Add(sign * int64(int8(r.Body[1])))
			return nil
		}
	}
	undo := func(c *procmgr.Call, chain *logmgr.Chain, r *logmgr.Record) error {
		if y.undoFails.Load() {
			return errUndo
		}
		if _, err := y.log.Compensate(c, chain, r, subtractType, r.Body); err != nil {
			return err
		}
		return apply(-1)(c, r)
	}
	return y, errors.Join(
		y.log.Register(addType, logmgr.Handler{Name: "add", Redo: apply(1), Undo: undo}),
		y.log.Register(subtractType, logmgr.Handler{Name: "subtract", Redo: apply(-1)}),
		y.region.Open())
}

func (y *tally) restart(c *procmgr.Call) error {
	var analysis txn.Analysis
	observe := func(r *logmgr.Record) error { analysis.Observe(r); return nil }
	if err := errors.Join(y.log.NewReader().Scan(c, 0, y.log.End(c), observe), y.log.Roll(c, 0)); err != nil {
		return err
	}
	return y.Restart(c, &analysis)
}

func open(t testing.TB, dir string, opts txn.Options) *tally {
	t.Helper()
	y, err := openTally(dir, opts)
	check(t, err)
	y.t = t
	t.Cleanup(func() { check(t, y.region.Close()) })
	return y
}

func openSimulated(t testing.TB) (*tally, *simdisk.Disk) {
	t.Helper()
	disk := simdisk.New()
	return open(t, disk.MountTemp(t), txn.Options{}), disk
}

func afterPowerCut(t testing.TB, disk *simdisk.Disk) *tally {
	t.Helper()
	return open(t, disk.Crash(0, simdisk.DropAll).MountTemp(t), txn.Options{})
}

func (y *tally) do(fn func(*procmgr.Call)) {
	y.t.Helper()
	check(y.t, y.region.Do(y.t.Context(), func(c *procmgr.Call) error { fn(c); return nil }))
}

func (y *tally) want(want values) {
	y.t.Helper()
	var got values
	y.do(func(*procmgr.Call) {
		for i := range got {
			got[i] = y.cells[i].Load()
		}
	})
	if got != want {
		y.t.Fatalf("the cells are %v, want %v", got, want)
	}
}

func (y *tally) stats() (s txn.Stats) {
	y.do(func(c *procmgr.Call) { s = y.Stats(c) })
	return s
}

func (y *tally) wantIdle() {
	y.t.Helper()
	var locks []lockmgr.Entry
	y.do(func(c *procmgr.Call) { locks = y.locks.Entries(c) })
	if stats := y.stats(); stats != (txn.Stats{}) || len(locks) != 0 {
		y.t.Fatalf("left behind: %+v and the locks %v", stats, locks)
	}
}

// rebuild ends the generation, as a death inside the gate does.
func (y *tally) rebuild() {
	y.t.Helper()
	wantError(y.t, y.region.Do(y.t.Context(), func(c *procmgr.Call) error { c.Abandon(errUndo); return nil }), errUndo)
}

// A work is a transaction on a tally.
type work struct {
	*txn.Txn
	y *tally
	// After hurry, a step that has to sleep fails with context.Canceled.
	hurry context.CancelFunc
}

func (y *tally) tryBegin() (*work, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	w := &work{y.NewTxn(), y, cancel}
	return w, w.Begin(ctx, nil)
}

func (y *tally) begin() *work {
	y.t.Helper()
	w, err := y.tryBegin()
	check(y.t, err)
	y.t.Cleanup(func() { w.hurry() })
	return w
}

func (w *work) lock(cell byte, mode lockmgr.Mode) error {
	return w.Do(func(c *procmgr.Call) error {
		owner, err := w.Locks(c)
		if err != nil {
			return err
		}
		return owner.Lock(c, lockmgr.Item(1, 0, []byte{cell}), mode)
	})
}

func (w *work) tryAdd(cell byte, delta int8) error {
	if err := w.lock(cell, lockmgr.X); err != nil {
		return err
	}
	return w.Do(func(c *procmgr.Call) error {
		_, err := w.Append(c, addType, []byte{cell, byte(delta)}, 2)
		if err == nil {
			w.y.cells[cell].Add(int64(delta))
		}
		return err
	})
}

func (w *work) add(cell byte, delta int8) *work {
	w.y.t.Helper()
	check(w.y.t, w.tryAdd(cell, delta))
	return w
}

func (w *work) step(fn func(*procmgr.Call)) {
	w.y.t.Helper()
	check(w.y.t, w.Do(func(c *procmgr.Call) error { fn(c); return nil }))
}

func (w *work) id() (id txn.ID) {
	w.step(func(c *procmgr.Call) { id = w.ID(c) })
	return id
}

func (w *work) snapshot() (s *txn.Snapshot) {
	w.step(func(c *procmgr.Call) { s = w.Snapshot(c) })
	return s
}

// locked reports whether a reader of the cell would have to wait.
func (y *tally) locked(cell byte) bool {
	y.t.Helper()
	w := y.begin()
	w.hurry()
	err := w.lock(cell, lockmgr.S)
	_ = w.Abort() // it fails while a commit is unsynced
	if !errors.Is(err, context.Canceled) {
		check(y.t, err)
	}
	return err != nil
}

func (y *tally) visible(writer txn.ID) bool {
	y.t.Helper()
	w := y.begin()
	sees := w.snapshot().Sees(writer)
	check(y.t, w.Commit())
	return sees
}

func isLogSync(op simdisk.Op) bool {
	return op.Kind == simdisk.Sync && strings.HasPrefix(op.Path, "log.0")
}

// stall starts fn, and returns when a sync of the log has begun. No sync ends until
// finish is called, which returns fn's result.
func stall(t testing.TB, disk *simdisk.Disk, fn func() error) (finish func() error) {
	begun, release, done := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	hold := sync.OnceFunc(func() { close(begun); <-release })
	disk.Observe(func(op simdisk.Op) {
		if isLogSync(op) {
			hold()
		}
	})
	go func() { done <- fn() }()
	finish = sync.OnceValue(func() error { close(release); return <-done })
	t.Cleanup(func() { _ = finish() })
	select {
	case <-begun:
	case <-time.After(patience):
		t.Fatal("no sync has begun")
	}
	return finish
}
