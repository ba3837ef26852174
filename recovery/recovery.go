package recovery

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/defaults"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

const defaultLogRetention = 512 << 20

// Options configures a Manager. Zero values mean the defaults. Those of the process that makes
// the region hold for all.
type Options struct {
	// CheckpointVolume is how many bytes are logged between checkpoints, by default 64 MiB.
	// Writers wait in Throttle when the last one is four times as far behind.
	CheckpointVolume int64
	// LogRetention is how many bytes may be logged during a snapshot's life
	// before it is given up, by default 512 MiB. It does not bound a writer.
	LogRetention int64
}

// Hooks are how the layer that owns the pages takes part. Any may be nil. They run inside the
// gate, in any process. An error fails the opening or the rebuild, which is tried again later.
type Hooks struct {
	// Create makes the first pages of a new environment. If a failure cuts the
	// creation short, it runs again, and nothing that it logged is redone.
	Create func(*procmgr.Call) error
	// Redone runs between redo and undo. Work that Pending spoke of, or that has
	// been logged since, lies in the log from pending on.
	Redone func(c *procmgr.Call, pending logmgr.LSN) error
	// Pending returns the oldest record that there is still work for, or zero.
	Pending func(*procmgr.Call) logmgr.LSN
}

const checkpointType logmgr.Type = 8

type state struct {
	role procmgr.Latch // held for a checkpoint
	done procmgr.Signal

	// Of the last checkpoint.
	redo  atomic.Uint64
	keep  atomic.Uint64 // the oldest record that a restart needs
	clean atomic.Uint64 // the log's end, if it left nothing to redo
	at    atomic.Int64  // in Unix nanoseconds

	trimmed atomic.Uint64
}

// The first opener's settings hold for all, since any process may do the work.
type kept struct {
	volume, retention int64
	checkpoints       atomic.Uint64
	restarts          atomic.Uint64
}

// A Manager is one process's handle on recovery. It is safe for concurrent use.
type Manager struct {
	region *procmgr.Region
	log    *logmgr.Log
	cache  *bufmgr.Cache
	txns   *txn.Manager
	opts   Options
	hooks  Hooks

	state *state
	kept  *kept
	task  *procmgr.Task
}

// New adds recovery to a region that has not been opened yet, after the managers
// that it is given. The cache must have the same log. It fails with procmgr.ErrInvalid if a
// manager is nil, or an option is negative.
func New(r *procmgr.Region, log *logmgr.Log, cache *bufmgr.Cache, txns *txn.Manager, opts Options) (*Manager, error) {
	switch {
	case r == nil || log == nil || cache == nil || txns == nil:
		return nil, fmt.Errorf("%w: recovery needs a region, a log, a cache and transactions", errs.ErrInvalid)
	case opts.CheckpointVolume < 0 || opts.LogRetention < 0:
		return nil, fmt.Errorf("%w: a negative option of recovery: %+v", errs.ErrInvalid, opts)
	}
	opts.CheckpointVolume = cmp.Or(opts.CheckpointVolume, defaults.CheckpointVolume)
	opts.LogRetention = cmp.Or(opts.LogRetention, defaultLogRetention)
	m := &Manager{region: r, log: log, cache: cache, txns: txns, opts: opts}
	if err := log.Register(checkpointType, logmgr.Handler{Name: "checkpoint", Describe: describeCheckpoint}); err != nil {
		return nil, err
	}
	r.Register(procmgr.Part{
		Name:   "recovery",
		Layout: 1,
		Sizes:  procmgr.Sizes{State: int64(shm.SizeOf[state]()), Kept: int64(shm.SizeOf[kept]())},
		Attach: func(mem procmgr.Memory) { m.state, m.kept = shm.View[state](mem.State), shm.View[kept](mem.Kept) },
		Start:  m.restart,
		Stop:   m.stop,
	})
	m.task = r.Every("checkpoint", 200*time.Millisecond, m.inBackground)
	return m, nil
}

// SetHooks replaces the hooks. It must precede the opening of the region.
func (m *Manager) SetHooks(h Hooks) { m.hooks = h }

// Horizon is txn.Manager.Horizon with the environment's retention.
func (m *Manager) Horizon(c *procmgr.Call) txn.ID { return m.txns.Horizon(c, m.kept.retention) }

// Oldest returns the first record that a restart needs. Until the next checkpoint ends,
// the log can be read from there.
func (m *Manager) Oldest(*procmgr.Call) logmgr.LSN { return logmgr.LSN(m.state.keep.Load()) }

// RedoFrom returns where a restart would begin to redo.
func (m *Manager) RedoFrom(*procmgr.Call) logmgr.LSN { return logmgr.LSN(m.state.redo.Load()) }

// Stats describes recovery. The counts are since the region was made.
type Stats struct {
	// Checkpoints is how many have been taken.
	Checkpoints uint64
	// Rebuilds is how many times the region has been rebuilt while in use.
	Rebuilds uint64
	// RedoBytes is how much log a restart would redo.
	RedoBytes int64
	// HeldBytes is how much log lies after the first record of the oldest writer that is open,
	// paused or prepared. None of it can be trimmed, and a restart reads it all. Nothing bounds
	// it but the end of that transaction, so this is the figure to watch.
	HeldBytes int64
}

// Stats returns the figures of all processes together.
func (m *Manager) Stats(c *procmgr.Call) Stats {
	end, oldest := m.txns.OldestWriter(c)
	return Stats{
		Checkpoints: m.kept.checkpoints.Load(), Rebuilds: m.kept.restarts.Load() - 1,
		RedoBytes: m.backlog(c), HeldBytes: int64(end - oldest),
	}
}
