package txn

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

var (
	// ErrTxDone means that the Txn has not begun, or has ended.
	ErrTxDone = errs.ErrTxDone
	// ErrCommitUnknown means that the commit record was appended, and then the
	// disk failed or the caller stopped waiting.
	ErrCommitUnknown = errs.ErrCommitUnknown
	// ErrRestarted means that a rebuild of the region rolled the transaction back.
	ErrRestarted = errs.ErrRestarted
)

// IsRetryable reports whether a transaction that failed with err is not committed, and may
// succeed if it is run again. It is false for ErrCommitUnknown, whatever caused that.
func IsRetryable(err error) bool { return errs.Retryable(err) }

// An ID names a transaction that has logged something. It is the LSN of its first
// record.
type ID uint64

// The types of this package's log records.
const (
	commitType logmgr.Type = iota + 1
	abortType
	locksType
	prepareType

	// firstFreeType leaves room for more, and for those of package recovery.
	firstFreeType logmgr.Type = 16
)

// Options configures a Manager.
type Options struct {
	// NoSync makes this process's commits return without waiting for the disk.
	NoSync bool
}

// A phase is where a slot stands. Changes take the table's latch.
type phase uint32

const (
	unlisted  phase = iota // has logged nothing, or is not in use
	writing                // among the writers
	committed              // among the writers and in the queue, until it is visible
)

// A parking is why a slot belongs to no process.
type parking uint32

const (
	notParked parking = iota
	prepared
	paused
)

// A slot is a transaction's share of the region. A Txn keeps it from one
// transaction to the next.
type slot struct {
	horizon atomic.Uint64 // of its snapshot: zero if none, or expired
	since   atomic.Uint64 // the log's end when the snapshot was taken
	chain   logmgr.Chain
	phase   atomic.Uint32
	durable bool // the commit is visible only once synced
	writer  shm.Link[slot]
	queue   shm.Link[slot] // in the commit queue, or the free list

	// Guarded by the table's latch.
	process  procmgr.ProcessID // zero if free or parked
	parked   parking
	owner    lockmgr.OwnerID // zero until it needs locks
	older    shm.Ref[slot]   // every slot ever made, newest first; never changes
	deadline int64           // of a pause, in Unix nanoseconds
	ticket   Ticket
	idLength int
	globalID [MaxGlobalID]byte
}

func (s *slot) in(p phase) bool { return phase(s.phase.Load()) == p }

type state struct {
	// The latch is held over the append of a chain's first and last record, so
	// the lists are in the order of the log.
	latch   procmgr.Latch
	writers shm.List[slot]
	queue   shm.List[slot]
	free    shm.List[slot]
	// ended counts the writers that have left, so a snapshot is good while it stands.
	ended atomic.Uint64
	// pending is the record of the last durable commit that is not visible, or zero.
	pending atomic.Uint64
	newest  atomic.Uint32 // a Ref
	paused  atomic.Int32
	pause   procmgr.Signal // never woken
}

// A Manager is one process's handle on the table. It is safe for concurrent use.
type Manager struct {
	region *procmgr.Region
	log    *logmgr.Log
	locks  *lockmgr.Manager
	opts   Options

	state          *state
	heap           shm.Heap
	writers, queue shm.Links[slot]

	mu      sync.Mutex
	orphans []berth // that no Txn has any more
}

// New adds a transaction table to a region that has not been opened yet, after its
// log, its locks, and whatever the log's undo functions use. It fails if one is nil, or if the
// log has a transaction table already.
func New(r *procmgr.Region, log *logmgr.Log, locks *lockmgr.Manager, opts Options) (*Manager, error) {
	if r == nil || log == nil || locks == nil {
		return nil, fmt.Errorf("%w: transactions need a region, a log and a lock manager", errs.ErrInvalid)
	}
	m := &Manager{region: r, log: log, locks: locks, opts: opts}
	for t, name := range map[logmgr.Type]string{
		commitType: "commit", abortType: "abort", locksType: "locks", prepareType: "prepare",
	} {
		if err := log.Register(t, logmgr.Handler{Name: name}); err != nil {
			return nil, err
		}
	}
	r.Register(procmgr.Part{
		Name:   "txn",
		Layout: 1,
		Sizes:  procmgr.Sizes{State: int64(shm.SizeOf[state]())},
		Attach: func(mem procmgr.Memory) {
			m.state, m.heap = shm.View[state](mem.State), mem.Heap
			m.writers = shm.LinksOf(m.heap, func(s *slot) *shm.Link[slot] { return &s.writer })
			m.queue = shm.LinksOf(m.heap, func(s *slot) *shm.Link[slot] { return &s.queue })
		},
		Reap: m.reap,
	})
	r.Every("transactions", 200*time.Millisecond, m.tidy)
	return m, nil
}

// slots yields every slot. It needs no latch.
func (m *Manager) slots(yield func(*slot) bool) {
	for ref := shm.Ref[slot](m.state.newest.Load()); ref != 0 && yield(ref.In(m.heap)); {
		ref = ref.In(m.heap).older
	}
}

// newSlot gives this process a slot.
func (m *Manager) newSlot(c *procmgr.Call) (*slot, error) {
	t := m.state
	t.latch.Lock(c)
	defer t.latch.Unlock(c)
	s := m.queue.First(&t.free)
	if s != nil {
		m.queue.Remove(&t.free, s)
	} else {
		at, err := c.Alloc(shm.SizeOf[slot]())
		if err != nil {
			return nil, err
		}
		s = shm.Ref[slot](at).In(m.heap)
		s.older = shm.Ref[slot](t.newest.Load())
		t.newest.Store(at)
	}
	s.process = m.region.Process()
	return s, nil
}

// freeSlot takes back an unlisted slot.
func (m *Manager) freeSlot(c *procmgr.Call, s *slot) {
	m.state.latch.Lock(c)
	s.process, s.owner = 0, 0
	s.horizon.Store(0)
	m.queue.PushBack(&m.state.free, s)
	m.state.latch.Unlock(c)
}

// enlist puts a slot among the writers. The caller holds the latch.
func (m *Manager) enlist(s *slot) {
	s.phase.Store(uint32(writing))
	m.writers.PushBack(&m.state.writers, s)
}

// delist ends a writer, and makes it visible if it committed. The caller holds the
// latch.
func (m *Manager) delist(s *slot) {
	m.writers.Remove(&m.state.writers, s)
	m.state.ended.Add(1)
	s.chain, s.idLength = logmgr.Chain{}, 0
	s.phase.Store(uint32(unlisted))
}

// OldestWriter returns the log's end, and the first record of the oldest
// transaction that is not over, which is the end again if there is none.
func (m *Manager) OldestWriter(c *procmgr.Call) (end, first logmgr.LSN) {
	m.state.latch.Lock(c)
	defer m.state.latch.Unlock(c)
	end = m.log.End(c)
	if s := m.writers.First(&m.state.writers); s != nil {
		return end, s.chain.First
	}
	return end, end
}

// Stats describes the transactions of all processes at one moment.
type Stats struct {
	// Writers have logged something, and are not over. They include the prepared.
	Writers int
	// Snapshots are those that have not been given up.
	Snapshots int
	// Prepared wait for Manager.Resolve.
	Prepared int
	// Paused wait for Txn.Resume, or for another try at a rollback that failed.
	Paused int
}

// Stats counts the live transactions.
func (m *Manager) Stats(c *procmgr.Call) (stats Stats) {
	m.state.latch.Lock(c)
	defer m.state.latch.Unlock(c)
	stats.Paused = int(m.state.paused.Load())
	for s := range m.slots {
		if !s.in(unlisted) {
			stats.Writers++
		}
		if s.horizon.Load() > expired {
			stats.Snapshots++
		}
		if s.parked == prepared {
			stats.Prepared++
		}
	}
	return stats
}
