package lockmgr

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// Errors that end a wait for a lock.
var (
	// ErrDeadlock means that the owner was the youngest in a cycle of waits. It
	// keeps its locks, and the others go on once it has released them.
	ErrDeadlock = errs.ErrDeadlock
	// ErrLockTimeout means that a wait lasted for Options.Timeout.
	ErrLockTimeout = errs.ErrLockTimeout
)

const (
	layout = 1

	defaultTimeout    = 30 * time.Second
	defaultEscalateAt = 4096
)

// Options configures the owners of one process. Others may choose differently.
type Options struct {
	// Timeout bounds each wait. Zero means 30 seconds, and a negative value no
	// bound. Nothing else but its context ends a goroutine's wait on itself.
	Timeout time.Duration
	// DeadlockInterval is how long a request waits before it looks for a
	// deadlock, and so how long one can last. Shorter waits are spared the
	// search. Zero means that it looks as soon as it blocks.
	DeadlockInterval time.Duration
	// EscalateAt is how many items an owner locks in one space before it tries
	// to lock the whole instead. Zero means 4096.
	EscalateAt int
}

// A Manager is one process's view of the lock table. It is safe for concurrent use.
type Manager struct {
	region *procmgr.Region
	opts   Options

	// Set when the region is mapped.
	state   *state
	kept    *kept
	heap    shm.Heap
	holders shm.Links[request]
	owned   shm.Links[request]
	queued  shm.Links[owner]
}

// state is the part of the table that has a fixed size. The rest is in the heap.
//
// Latches are taken in this order: buckets by rising index, then one pool.
type state struct {
	buckets [bucketCount]bucket
	// closed counts the closed wholes in each partition of the spaces.
	closed [spacePartitions]atomic.Int32

	objects, requests pool
	owners            roster
}

type kept struct {
	// lastAge outlives a rebuild because the age of a retried transaction does.
	lastAge atomic.Uint64
	_       [shm.CacheLine - 8]byte

	waits, deadlocks, timeouts, escalations atomic.Uint64
}

// New adds a lock manager to a region that has not been opened yet. When a
// process closes the region or dies, its owners are freed with their locks.
func New(r *procmgr.Region, opts Options) *Manager {
	if opts.Timeout == 0 {
		opts.Timeout = defaultTimeout
	}
	if opts.EscalateAt <= 0 {
		opts.EscalateAt = defaultEscalateAt
	}
	opts.EscalateAt = min(opts.EscalateAt, math.MaxInt/insistFactor)
	m := &Manager{region: r, opts: opts}
	r.Register(procmgr.Part{
		Name:   "lock",
		Layout: layout,
		Sizes:  procmgr.Sizes{State: int64(shm.SizeOf[state]()), Kept: int64(shm.SizeOf[kept]())},
		Attach: m.attach,
		Reap:   m.reap,
	})
	return m
}

func (m *Manager) attach(mem procmgr.Memory) {
	m.state, m.kept, m.heap = shm.View[state](mem.State), shm.View[kept](mem.Kept), mem.Heap
	m.holders = shm.LinksOf(m.heap, func(r *request) *shm.Link[request] { return &r.byObject })
	m.owned = shm.LinksOf(m.heap, func(r *request) *shm.Link[request] { return &r.byOwner })
	m.queued = shm.LinksOf(m.heap, func(w *owner) *shm.Link[owner] { return &w.inQueue })
}

// Stats are counts for all processes since the region was made.
type Stats struct {
	Waits       uint64 // requests that could not be granted at once
	Deadlocks   uint64 // victims
	Timeouts    uint64 // waits that ended with ErrLockTimeout
	Escalations uint64 // times that an owner's items were replaced by their whole
}

// Stats returns the counts of all processes together.
func (m *Manager) Stats(*procmgr.Call) Stats {
	k := m.kept
	return Stats{k.waits.Load(), k.deadlocks.Load(), k.timeouts.Load(), k.escalations.Load()}
}
