package procmgr

import (
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/shm"
)

// A Latch is a short-term exclusive lock in the region. The zero value is free.
//
// It also counts its releases, so that a reader can do without it: take the
// Version, read, and trust what was read only if that version is still Current.
//
// A wait for a latch stays inside the gate. It ends early only by unwinding the
// call: when the region goes bad, or when some process is stopped inside the gate
// and the call's context has ended or its Region is closing.
type Latch struct{ word atomic.Uint64 }

// A Version is the state of a free latch. It never repeats within a generation.
type Version uint64

const (
	latchHeld    = 1
	latchWaiters = 2
	latchRelease = 4

	// latchSpins is a few microseconds' worth: longer than a latch is held by
	// a running holder, and shorter than parking takes.
	latchSpins = 100
)

// Lock takes the latch.
func (l *Latch) Lock(c *Call) {
	for !l.LockAt(c, l.Version(c)) {
		continue
	}
}

// TryLock takes the latch if it is free.
func (l *Latch) TryLock(c *Call) bool {
	v, free := l.TryVersion()
	return free && l.LockAt(c, v)
}

// LockAt takes the latch if nobody has since it had version v. It never waits.
func (l *Latch) LockAt(c *Call, v Version) bool {
	if !l.word.CompareAndSwap(uint64(v), uint64(v)|latchHeld) {
		return false
	}
	shm.Fence()
	c.latches++
	c.region.order.handOver(c.region.mem, l)
	return true
}

// Unlock releases the latch, and returns its new version.
func (l *Latch) Unlock(c *Call) Version {
	if c.abandoned {
		return 0
	}
	c.latches--
	c.region.order.handOver(c.region.mem, l)
	next := l.word.Load()&^(latchRelease-1) + latchRelease
	if l.word.Swap(next)&latchWaiters != 0 {
		c.region.wake(shm.OffsetOf(c.region.mem, l))
	}
	return Version(next)
}

// Version waits until the latch is free, and returns its version.
func (l *Latch) Version(c *Call) Version {
	if w := l.word.Load(); w&latchHeld == 0 {
		return Version(w)
	}
	return l.await(c)
}

// TryVersion returns the version if the latch is free.
func (l *Latch) TryVersion() (v Version, free bool) {
	w := l.word.Load()
	return Version(w), w&latchHeld == 0
}

// Current reports whether nobody has taken the latch since it had version v.
func (l *Latch) Current(v Version) bool {
	shm.Fence()
	return l.word.Load() == uint64(v)
}

func (l *Latch) await(c *Call) Version {
	for {
		for range latchSpins {
			if v, free := l.TryVersion(); free {
				return v
			}
			shm.Relax()
		}
		l.sleep(c)
	}
}

// sleep parks the call until the latch may have been released.
func (l *Latch) sleep(c *Call) {
	r := c.region
	if c.onLatch == nil {
		c.onLatch = newSleeper()
	}
	r.enlist(c.onLatch, shm.OffsetOf(r.mem, l))
	defer r.delist(c.onLatch)
	c.Check()
	if w := l.word.Load(); w&latchHeld == 0 || !l.word.CompareAndSwap(w, w|latchWaiters) {
		return
	}
	// Giving up costs everyone a rebuild, so a holder that is merely slow is
	// waited for, as the caller's own disk read would be.
	done, patience := c.ctx.Done(), time.Duration(0)
	why := c.ctx.Err()
	if why == nil && c.shutOut() {
		why = ErrClosed
	}
	if why != nil {
		if r.watch.stalled.Load() != 0 {
			c.Abandon(r.blame(why))
		}
		done, patience = nil, tick
	}
	c.onLatch.park(done, patience)
}
