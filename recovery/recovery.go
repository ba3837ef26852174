package recovery

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// The defaults of Options.
const (
	DefaultCheckpointVolume = 64 << 20
	DefaultLogRetention     = 512 << 20
)

// Options configures a Manager. Zero values mean the defaults.
type Options struct {
	// CheckpointVolume is how many bytes are logged between checkpoints. Writers
	// wait when the last one is four times as far behind.
	CheckpointVolume int64
	// LogRetention is how many bytes may be logged during a snapshot's life
	// before it is given up.
	LogRetention int64
}

// Hooks are how the layer that owns the pages takes part. Any may be nil.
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
// that it is given.
func New(r *procmgr.Region, log *logmgr.Log, cache *bufmgr.Cache, txns *txn.Manager, opts Options) (*Manager, error) {
	opts.CheckpointVolume = cmp.Or(opts.CheckpointVolume, DefaultCheckpointVolume)
	opts.LogRetention = cmp.Or(opts.LogRetention, DefaultLogRetention)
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

// SetHooks must precede the opening of the region.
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
	Checkpoints uint64
	// Rebuilds is how many times the region has been rebuilt while in use.
	Rebuilds uint64
	// RedoBytes is how much log a restart would redo.
	RedoBytes int64
}

// Stats returns the figures of all processes together.
func (m *Manager) Stats(c *procmgr.Call) Stats {
	return Stats{m.kept.checkpoints.Load(), m.kept.restarts.Load() - 1, m.backlog(c)}
}
