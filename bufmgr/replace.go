package bufmgr

import (
	"sync/atomic"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

const (
	// scanFrames is how many frames the pages of GetOnce take turns in.
	scanFrames = 32
	// growthPause is how many misses go by before a cache that found the disk
	// full tries to grow again.
	growthPause = 1024
	// growthStep is how many frames get disk space at once.
	growthStep = 512
)

type replacement struct {
	// The frames come into use in order, and only those have been initialized.
	growth   procmgr.Latch
	used     atomic.Uint32
	reserved int // frames with disk space
	pause    int
	_        [shm.CacheLine - 32]byte

	hand     atomic.Uint64
	scanHand atomic.Uint64
	scanned  [scanFrames]atomic.Uint32 // frameNos
	_        [shm.CacheLine - 16]byte
}

func (m *Cache) usedFrames() []frame { return m.frames[:m.state.replacement.used.Load()] }

func (m *Cache) reserveFrames(total int) error {
	r, size := &m.state.replacement, shm.SizeOf[frame]()
	total = min(total, len(m.frames))
	if err := m.region.Reserve(m.bulk[r.reserved*size : total*size]); err != nil {
		return err
	}
	r.reserved = total
	return nil
}

// emptyFrame returns a latched frame that holds no page, or ErrBusy.
func (m *Cache) emptyFrame(c *procmgr.Call, once bool) (*frame, error) {
	if f := m.unusedFrame(c); f != nil {
		return f, nil
	}
	if !once {
		return m.sweep(c)
	}
	r := &m.state.replacement
	turn := &r.scanned[r.scanHand.Add(1)%uint64(min(scanFrames, len(m.usedFrames())/8))]
	if n := turn.Load(); n != 0 && !m.frames[n-1].referenced.Load() && m.evict(c, &m.frames[n-1]) {
		return &m.frames[n-1], nil
	}
	f, err := m.sweep(c)
	if err != nil {
		return nil, err
	}
	// A frame with two turns would lose its page while the scan is still on it.
	for i := range r.scanned {
		r.scanned[i].CompareAndSwap(uint32(m.numberOf(f)), 0)
	}
	turn.Store(uint32(m.numberOf(f)))
	return f, nil
}

// unusedFrame brings another frame into use, if the cache can still grow.
func (m *Cache) unusedFrame(c *procmgr.Call) *frame {
	r := &m.state.replacement
	if int(r.used.Load()) == len(m.frames) {
		return nil
	}
	r.growth.Lock(c)
	defer r.growth.Unlock(c)
	n := int(r.used.Load())
	if n == r.reserved {
		if r.pause--; r.pause > 0 || n == len(m.frames) {
			return nil
		}
		if m.reserveFrames(n+min(n, growthStep)) != nil {
			r.pause = growthPause
			return nil
		}
	}
	f := &m.frames[n]
	clear(m.bulk[n*shm.SizeOf[frame]():][:shm.CacheLine])
	f.latch.Lock(c)
	if r.used.Add(1); n >= growthStep/2 && n%(growthStep/4) == 0 {
		m.cleaner.Kick()
	}
	return f
}

// growAhead takes the page faults of a growing cache in the background. They would be a
// quarter of a bulk load.
func (m *Cache) growAhead(c *procmgr.Call) {
	r, size := &m.state.replacement, shm.SizeOf[frame]()
	used := int(r.used.Load())
	if used < growthStep/2 || used == len(m.frames) {
		return
	}
	r.growth.Lock(c)
	from := r.reserved
	if from < min(used+2*growthStep, len(m.frames)) && r.pause <= 0 {
		_ = m.reserveFrames(from + 2*growthStep) // a full disk is for the next miss to find
	}
	to := r.reserved
	r.growth.Unlock(c)
	const aligned = 64 << 10
	shm.Populate(m.bulk[from*size&^(aligned-1) : to*size&^(aligned-1)])
}

// evict latches and empties a frame, if that loses nothing and needs no wait.
func (m *Cache) evict(c *procmgr.Call, f *frame) bool {
	if f.dirty.Load() || !f.latch.TryLock(c) {
		return false
	}
	if f.dirty.Load() || f.pins.Load() != 0 {
		f.latch.Unlock(c)
		return false
	}
	m.unhash(c, f)
	m.kept.evictions.Add(1)
	return true
}

// sweep turns the clock until it finds a frame to evict. If dirty pages cannot be
// written, clean ones still make room, so that reads go on.
func (m *Cache) sweep(c *procmgr.Call) (*frame, error) {
	r, used := &m.state.replacement, m.usedFrames()
	failure := ErrBusy
	for step := range 3 * len(used) {
		hand := r.hand.Add(1)
		f := &used[hand%uint64(len(used))]
		if hand%batchPages == 0 {
			m.cleaner.Kick()
		}
		if f.referenced.Load() && step < 2*len(used) {
			f.referenced.Store(false)
			continue
		}
		if f.dirty.Load() && f.pins.Load() == 0 && failure == ErrBusy { //nolint:errorlint // It is never wrapped.
			f.referenced.Store(false)
			if err := m.clean(c, hand, 4*batchPages); err != nil {
				failure = err
			}
		}
		if m.evict(c, f) {
			return f, nil
		}
	}
	return nil, failure
}

// clean writes one batch of the dirty pages that the clock will evict when it has
// gone from a position over some frames.
func (m *Cache) clean(c *procmgr.Call, from uint64, frames int) error {
	used := m.usedFrames()
	var batch [batchPages]dirtyPage
	n := 0
	for i := 0; i < min(frames, len(used)) && n < len(batch); i++ {
		f := &used[(from+uint64(i))%uint64(len(used))]
		if f.dirty.Load() && !f.referenced.Load() {
			batch[n] = dirtyPage{f, tag(f.tag.Load())}
			n++
		}
	}
	sortPages(batch[:n])
	_, err := m.writeBatch(c, batch[:n])
	return err
}

// cleanAhead keeps the clock from meeting dirty pages, once it has begun to turn.
func (m *Cache) cleanAhead(c *procmgr.Call) error {
	hand := m.state.replacement.hand.Load()
	if hand == 0 {
		return nil
	}
	reach, dirty, used := min(8*batchPages, len(m.usedFrames())/4), 0, m.usedFrames()
	for i := range uint64(reach) {
		if f := &used[(hand+i)%uint64(len(used))]; f.dirty.Load() && !f.referenced.Load() {
			dirty++
		}
	}
	for ; dirty >= batchPages; dirty -= batchPages {
		if err := m.clean(c, hand, reach); err != nil {
			return err
		}
		c.Check()
	}
	return nil
}
