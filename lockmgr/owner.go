package lockmgr

import (
	"fmt"
	"sync/atomic"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// An OwnerID names an owner to every process, within one generation. It is never
// zero, and is used again after the owner has been freed.
type OwnerID uint32

// An Age orders owners for the choice of a deadlock's victim. The greater it is,
// the later the owner began.
type Age uint64

// An Owner holds locks, usually those of one transaction at a time. One goroutine
// uses it at a time.
//
// It lasts for one generation of the region. In a later one it holds nothing, and
// its methods do nothing or return procmgr.ErrRestarted.
type Owner struct {
	m          *Manager
	shared     *owner
	ref        shm.Ref[owner]
	generation procmgr.Generation // zero after Disown or Free
	age        Age
	toWake     []*owner
	wholes     wholes
}

// An owner is the shared side of an Owner. Its memory never serves anything else,
// so a pointer to one is safe to follow at any time.
type owner struct {
	slots    atomic.Uint64  // a slotWord
	earlier  shm.Ref[owner] // in the roster; never changes
	nextFree shm.Ref[owner]
	process  atomic.Uint32 // zero if it is nobody's, or free

	// waitsAt is zero, or one more than the index of the bucket in which the
	// owner waits. That bucket's latch then guards the rest of this group.
	waitsAt atomic.Uint32
	pending shm.Ref[request]
	inQueue shm.Link[owner]
	victim  bool
	ticket  uint64
	age     Age
	signal  procmgr.Signal

	// Only the owner's user changes these.
	spaces            [slotCount]Space
	owned             shm.List[request] // oldest first
	objects, requests stock

	// intents are the requests for slots that have been moved, so that moving
	// one needs no memory and changes no list of another owner.
	intents [slotCount]request
}

// A roster has all the owners there have ever been.
type roster struct {
	latch  procmgr.Latch
	free   shm.Ref[owner]
	latest atomic.Uint32 // may be read without the latch
}

func (s *owner) waiting() bool                { return s.waitsAt.Load() != 0 }
func (s *owner) processID() procmgr.ProcessID { return procmgr.ProcessID(s.process.Load()) }

func (m *Manager) everyOwner(yield func(*owner) bool) {
	for ref := shm.Ref[owner](m.state.owners.latest.Load()); ref != 0; {
		s := ref.In(m.heap)
		if !yield(s) {
			return
		}
		ref = s.earlier
	}
}

// NewOwner returns an owner that belongs to this process. It costs more than a
// few locks do, so keep it for the next transaction.
func (m *Manager) NewOwner(c *procmgr.Call) (*Owner, error) {
	all := &m.state.owners
	all.latch.Lock(c)
	ref := all.free
	if ref != 0 {
		all.free = ref.In(m.heap).nextFree
	} else {
		at, err := c.Alloc(shm.SizeOf[owner]())
		if err != nil {
			all.latch.Unlock(c)
			return nil, err
		}
		ref = shm.Ref[owner](at)
		ref.In(m.heap).earlier = shm.Ref[owner](all.latest.Load())
		all.latest.Store(at)
	}
	all.latch.Unlock(c)
	return m.claim(c, ref), nil
}

func (m *Manager) claim(c *procmgr.Call, ref shm.Ref[owner]) *Owner {
	s := ref.In(m.heap)
	s.process.Store(uint32(m.region.Process()))
	return &Owner{m: m, shared: s, ref: ref, generation: c.Generation(), age: s.age}
}

// adopt is Adopt for an owner that is known to be in use.
func (m *Manager) adopt(c *procmgr.Call, id OwnerID) *Owner {
	o := m.claim(c, shm.Ref[owner](id))
	s := o.shared
	if b, _ := m.latchWait(c, s); b != nil {
		o.withdraw(c, s)
		o.unlatch(c, b)
	}
	if r := m.owned.Last(&s.owned); r != nil && r.held == None {
		o.freeRequest(c, r)
	}
	o.recallSlots(c)
	// A whole is listed before its items.
	for r := m.owned.First(&s.owned); r != nil; r = m.owned.Next(r) {
		if n := r.object.In(m.heap).name; n.IsWhole() {
			w := o.wholes.add(n.Space(), m.opts.EscalateAt)
			w.mode, w.listed = r.held, true
		} else {
			o.wholes.find(n.Space()).count(None, r.held)
		}
	}
	return o
}

func (o *Owner) recallSlots(c *procmgr.Call) {
	s := o.shared
	slots := slotWord(s.slots.Load())
	for slot := range slots.extent() {
		w := o.wholes.add(s.spaces[slot], o.m.opts.EscalateAt)
		if w.mode = slots.get(slot); w.mode == moved {
			b := o.m.bucket(bucketOf(Whole(w.space)))
			b.lock(c)
			w.mode = s.intents[slot].held
			b.unlock(c)
		}
	}
}

// ID returns the owner's name in all processes.
func (o *Owner) ID() OwnerID { return OwnerID(o.ref) }

// Age returns the owner's age, which is zero until it is set or drawn.
func (o *Owner) Age() Age { return o.age }

// SetAge sets the owner's age. With zero, the next request draws an age that is
// younger than all before it. A retry keeps its age, so that in the end it is the
// oldest, and cannot starve. SetAge and Age need no call.
func (o *Owner) SetAge(a Age) { o.age = a }

// Disown makes the owner nobody's. It keeps its locks and its age, whatever
// becomes of this process, until somebody adopts it. The Owner is of no more use.
func (o *Owner) Disown(c *procmgr.Call) {
	if o.stale(c) {
		return
	}
	o.shared.age = o.age
	o.shared.process.Store(0)
	o.wholes.reset()
	o.generation = 0
}

// Free releases every lock, and gives the owner back.
func (o *Owner) Free(c *procmgr.Call) {
	if o.stale(c) {
		return
	}
	m, s := o.m, o.shared
	o.UnlockAll(c)
	m.spill(c, &s.objects, &m.state.objects, 0)
	m.spill(c, &s.requests, &m.state.requests, 0)
	o.age = 0
	o.Disown(c)

	all := &m.state.owners
	all.latch.Lock(c)
	s.nextFree, all.free = all.free, o.ref
	all.latch.Unlock(c)
}

func (m *Manager) reap(c *procmgr.Call, p procmgr.ProcessID) error {
	for s := range m.everyOwner {
		if s.processID() == p {
			m.adopt(c, OwnerID(shm.RefOf(m.heap, s))).Free(c)
		}
	}
	return nil
}

// stale reports whether the owner's shared memory may be somebody else's by now.
func (o *Owner) stale(c *procmgr.Call) bool { return o.generation != c.Generation() }

func (o *Owner) whyStale() error {
	if o.generation == 0 {
		return fmt.Errorf("%w: the lock owner has been freed or disowned", errs.ErrInvalid)
	}
	return procmgr.ErrRestarted
}
