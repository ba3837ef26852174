package lockmgr

import (
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// An object's queue is kept as one list for each mode, merged by ticket. The
// modes that are wanted ahead of a waiter can then be told from the lists' heads,
// however long the queue. Everything here needs the bucket's latch.

func (obj *object) upgrades() *shm.List[owner] { return &obj.queues[None] }

func (obj *object) queueOf(r *request) *shm.List[owner] {
	if r.held != None {
		return obj.upgrades()
	}
	return &obj.queues[r.wanted]
}

// enqueue makes the owner wait for r to hold mode.
func (o *Owner) enqueue(obj *object, r *request, mode Mode) {
	m, w := o.m, o.shared
	w.pending, w.age, w.victim, w.ticket = shm.RefOf(m.heap, r), o.age, false, 0
	for queued := IS; queued <= X; queued++ {
		if last := m.queued.Last(&obj.queues[queued]); last != nil {
			w.ticket = max(w.ticket, last.ticket+1)
		}
	}
	r.wanted = mode
	m.queued.PushBack(obj.queueOf(r), w)
	obj.waiters.Add(1)
	w.waitsAt.Store(uint32(r.bucket) + 1)
}

// endWait takes w out of the queue, and grants its request or not.
func (o *Owner) endWait(obj *object, w *owner, grant bool) {
	m := o.m
	r := w.pending.In(m.heap)
	m.queued.Remove(obj.queueOf(r), w)
	obj.waiters.Add(-1)
	if grant {
		m.hold(obj, r, r.wanted)
	} else if r.held == None {
		r.object = 0
	}
	r.wanted = None
	// The waiter goes on without the latch as soon as it sees this.
	w.waitsAt.Store(0)
	if w != o.shared {
		o.toWake = append(o.toWake, w)
	}
}

// withdraw ends w's wait without a grant, which may let those behind it through.
// If the request holds nothing, it is left for its owner to free.
func (o *Owner) withdraw(c *procmgr.Call, w *owner) {
	m := o.m
	r := w.pending.In(m.heap)
	b, obj := m.bucket(r.bucket), r.object.In(m.heap)
	o.endWait(obj, w, false)
	o.settle(c, b, obj)
}

// grantUpgrades grants every upgrade that the holders admit. An upgrade does not
// wait for an earlier one, which may well be waiting for it.
func (o *Owner) grantUpgrades(obj *object) {
	m := o.m
	for w := m.queued.First(obj.upgrades()); w != nil; {
		next := m.queued.Next(w)
		if r := w.pending.In(m.heap); obj.admits(r.held, r.wanted) {
			o.endWait(obj, w, true)
		}
		w = next
	}
}

// grantQueue grants new requests in order of arrival, up to one that must wait.
func (o *Owner) grantQueue(obj *object) {
	for obj.upgrades().Empty() {
		w := o.m.firstWanting(obj, ^modeSet(0))
		if w == nil || !obj.admits(None, w.pending.In(o.m.heap).wanted) {
			return
		}
		o.endWait(obj, w, true)
	}
}

// firstWanting returns the owner of the earliest new request for any of the
// modes, or nil.
func (m *Manager) firstWanting(obj *object, modes modeSet) (first *owner) {
	for mode := IS; mode <= X; mode++ {
		if w := m.queued.First(&obj.queues[mode]); w != nil && modes.has(mode) && (first == nil || w.ticket < first.ticket) {
			first = w
		}
	}
	return first
}

// latchWait latches the bucket in which w waits, and returns it with the request.
// It returns nil, and holds no latch, if w does not wait.
func (m *Manager) latchWait(c *procmgr.Call, w *owner) (*bucket, *request) {
	for {
		at := w.waitsAt.Load()
		if at == 0 {
			return nil, nil
		}
		b := m.bucket(bucketIndex(at - 1))
		b.lock(c)
		if w.waitsAt.Load() == at {
			return b, w.pending.In(m.heap)
		}
		b.unlock(c)
	}
}

func (o *Owner) wake(c *procmgr.Call) {
	for _, w := range o.toWake {
		w.signal.Wake(c)
	}
	o.toWake = o.toWake[:0]
}
