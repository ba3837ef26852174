package bufmgr

import (
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// maxHops bounds a search without the latch, which may follow a frame into
// another bucket and so go round in circles.
const maxHops = 16

// bucketOf keeps the buckets of neighbouring pages in one cache line. A file's pages then need a
// fraction of the lines, which stay in the processor's cache.
func (m *Cache) bucketOf(t tag) uint64 {
	const perLine = shm.CacheLine / 4
	return uint64(t)/perLine*0x9e3779b97f4a7c15>>(m.shift&63) ^ uint64(t)%perLine
}

func (m *Cache) partitionOf(t tag) *procmgr.Latch {
	return &m.state.partitions[m.bucketOf(t)%partitions].latch
}

func (m *Cache) numberOf(f *frame) frameNo {
	return frameNo(shm.OffsetOf(m.bulk, f)/uint64(shm.SizeOf[frame]()) + 1)
}

// find returns the frame that has the tag, looking at up to hops frames. Without
// the partition's latch it may miss it, and the frame may lose the tag at once.
func (m *Cache) find(t tag, hops int) *frame {
	for n := m.buckets[m.bucketOf(t)].Load(); n != 0 && hops > 0; hops-- {
		f := &m.frames[n-1]
		if tag(f.tag.Load()) == t {
			return f
		}
		n = f.next.Load()
	}
	return nil
}

// hash gives a latched, empty frame the tag, unless another frame has it. It
// returns the one that does.
func (m *Cache) hash(c *procmgr.Call, f *frame, t tag) *frame {
	partition := m.partitionOf(t)
	partition.Lock(c)
	defer partition.Unlock(c)
	if other := m.find(t, len(m.frames)); other != nil {
		return other
	}
	bucket := &m.buckets[m.bucketOf(t)]
	f.blank = true
	f.tag.Store(uint64(t))
	f.next.Store(bucket.Load())
	bucket.Store(uint32(m.numberOf(f)))
	return f
}

// unhash empties a latched frame.
func (m *Cache) unhash(c *procmgr.Call, f *frame) {
	t := tag(f.tag.Load())
	if t == 0 {
		return
	}
	partition := m.partitionOf(t)
	partition.Lock(c)
	link := &m.buckets[m.bucketOf(t)]
	for n := uint32(m.numberOf(f)); link.Load() != n; {
		link = &m.frames[link.Load()-1].next
	}
	link.Store(f.next.Load())
	f.tag.Store(0)
	partition.Unlock(c)
	f.blank, f.formatted = false, false
	f.dirty.Store(false)
	f.referenced.Store(false)
}
