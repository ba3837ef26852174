package lockmgr

import (
	"sync/atomic"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

const bucketCount = 1 << 15

type bucketIndex uint16

// bucketOf gives keys that differ only in their last byte cache lines that follow each other. So
// the processor fetches ahead of whoever locks keys in order, and neighbours still share no line.
func bucketOf(n Name) bucketIndex {
	const perLine = shm.CacheLine / 16
	stem, last := n.cutLast()
	return bucketIndex((stem.hash() + last*perLine) % bucketCount)
}

// A bucket's latch guards its objects, their requests, and their waiters' waits.
//
// Most locks come and go in an empty bucket, and nobody else ever looks at them.
// Such a lone object is put in and taken out with one swap each, which halves the
// atomic operations of a short transaction. Whoever takes the latch first makes
// it an ordinary member of the chain.
type bucket struct {
	latch procmgr.Latch
	lone  atomic.Uint32 // zero, an object with one holder, or chained
	first shm.Ref[object]
}

// chained is no object's offset. It means that the bucket is latched, or has a chain.
const chained = 1

func (m *Manager) bucket(at bucketIndex) *bucket { return &m.state.buckets[at%bucketCount] }

// vacant needs no latch.
func (b *bucket) vacant() bool { return b.lone.Load() == 0 }

func (b *bucket) lock(c *procmgr.Call) {
	b.latch.Lock(c)
	if b.first == 0 {
		b.first = shm.Ref[object](b.lone.Swap(chained))
	}
}

func (b *bucket) unlock(c *procmgr.Call) {
	if b.first == 0 {
		b.lone.Store(0)
	}
	b.latch.Unlock(c)
}

// lockLone locks n if its bucket is vacant. It does not look first, since that
// would fetch the cache line from another core twice.
func (o *Owner) lockLone(c *procmgr.Call, at bucketIndex, n Name, mode Mode) bool {
	obj := o.newObject(n)
	r := o.newRequest(at, obj)
	o.m.hold(obj, r, mode)
	if o.m.bucket(at).lone.CompareAndSwap(0, uint32(r.object)) {
		return true
	}
	o.freeLone(c, r)
	return false
}

// unlockLone releases and frees r if its object is still lone.
func (o *Owner) unlockLone(c *procmgr.Call, r *request) bool {
	if !o.m.bucket(r.bucket).lone.CompareAndSwap(uint32(r.object), 0) {
		return false
	}
	o.freeLone(c, r)
	return true
}

// freeLone frees a request and its object, which nobody else has seen.
func (o *Owner) freeLone(c *procmgr.Call, r *request) {
	obj := r.object.In(o.m.heap)
	obj.holders, obj.granted, obj.counts[r.held] = shm.List[request]{}, 0, 0
	o.freeObject(c, r.object)
	r.object, r.held = 0, None
	o.freeRequest(c, r)
}

func (m *Manager) find(b *bucket, n Name) *object {
	for ref := b.first; ref != 0; {
		obj := ref.In(m.heap)
		if obj.name == n {
			return obj
		}
		ref = obj.next
	}
	return nil
}

func (o *Owner) findOrAdd(b *bucket, n Name) *object {
	obj := o.m.find(b, n)
	if obj == nil {
		obj = o.newObject(n)
		obj.next, b.first = b.first, shm.RefOf(o.m.heap, obj)
	}
	return obj
}

func (m *Manager) unchain(b *bucket, obj *object) shm.Ref[object] {
	ref, link := shm.RefOf(m.heap, obj), &b.first
	for *link != ref {
		link = &link.In(m.heap).next
	}
	*link = obj.next
	return ref
}
