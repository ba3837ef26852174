package lockmgr

import (
	"sync/atomic"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// An object is a name that somebody holds. Whenever its bucket is not latched,
// it has a holder, and no waiter that could be granted.
//
// A free object is all zeroes but for its name and next.
type object struct {
	name    Name
	next    shm.Ref[object]
	holders shm.List[request]
	waiters atomic.Int32 // may be read by a holder without the latch
	granted modeSet      // the modes whose counts are not zero
	closed  bool         // a whole on which no intent is held in a slot
	counts  [modeCount]uint32
	// queues has the new requests for each mode, and under None the upgrades.
	queues [modeCount]shm.List[owner]
}

// A request is what one owner holds or wants of one object.
type request struct {
	owner    shm.Ref[owner]
	object   shm.Ref[object] // zero unless the request holds or waits
	bucket   bucketIndex
	held     Mode
	wanted   Mode              // None unless it waits
	byObject shm.Link[request] // among the holders, if it holds
	byOwner  shm.Link[request] // unless it belongs to a slot
	_        [4]byte
}

func (o *Owner) newObject(n Name) *object {
	obj := shm.Ref[object](o.shared.objects.pop()).In(o.m.heap)
	obj.name, obj.next = n, 0
	return obj
}

func (o *Owner) freeObject(c *procmgr.Call, ref shm.Ref[object]) {
	o.m.recycle(c, &o.shared.objects, &o.m.state.objects, shm.Ref[block](ref))
}

func (o *Owner) newRequest(at bucketIndex, obj *object) *request {
	m := o.m
	r := shm.Ref[request](o.shared.requests.pop()).In(m.heap)
	r.owner, r.object, r.bucket = o.ref, shm.RefOf(m.heap, obj), at
	m.owned.PushBack(&o.shared.owned, r)
	return r
}

// freeRequest gives back a listed request that neither holds nor waits.
func (o *Owner) freeRequest(c *procmgr.Call, r *request) {
	m := o.m
	m.owned.Remove(&o.shared.owned, r)
	m.recycle(c, &o.shared.requests, &m.state.requests, shm.Ref[block](shm.RefOf(m.heap, r)))
}

// listed returns the owner's listed request for obj, or nil. It is on two lists,
// and either may be long, so they are walked in step until the shorter ends.
func (o *Owner) listed(obj *object) *request {
	m := o.m
	ref := shm.RefOf(m.heap, obj)
	holder, own := m.holders.First(&obj.holders), m.owned.Last(&o.shared.owned)
	for ; holder != nil && own != nil; holder, own = m.holders.Next(holder), m.owned.Prev(own) {
		if holder.owner == o.ref {
			return holder
		}
		if own.object == ref {
			return own
		}
	}
	return nil
}

// admits reports whether the other holders leave room for one who holds held to
// hold wanted.
func (obj *object) admits(held, wanted Mode) bool {
	others := obj.granted
	if obj.counts[held] == 1 {
		others &^= held.bit()
	}
	return others&conflicts[wanted] == 0
}

// hold changes the mode that a request holds. Either mode may be None.
func (m *Manager) hold(obj *object, r *request, mode Mode) {
	if was := r.held; was == None {
		m.holders.PushBack(&obj.holders, r)
	} else if obj.counts[was]--; obj.counts[was] == 0 {
		obj.granted &^= was.bit()
	}
	if r.held = mode; mode == None {
		m.holders.Remove(&obj.holders, r)
		r.object = 0
	} else {
		obj.counts[mode]++
		obj.granted |= mode.bit()
	}
}

// settle restores an object's invariant after a holder or a waiter has left.
func (o *Owner) settle(c *procmgr.Call, b *bucket, obj *object) {
	if obj.waiters.Load() != 0 {
		o.grantQueue(obj)
	}
	if obj.closed {
		o.m.reopen(obj)
	}
	if obj.holders.Empty() {
		o.freeObject(c, o.m.unchain(b, obj))
	}
}

// unlatch releases a bucket, and then wakes those whose waits the owner ended
// under it: a wake may be a system call.
func (o *Owner) unlatch(c *procmgr.Call, b *bucket) {
	b.unlock(c)
	if len(o.toWake) != 0 {
		o.wake(c)
	}
}
