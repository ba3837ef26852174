package procmgr

import (
	"errors"
	"time"

	"github.com/libtp/libtp/internal/shm"
)

// ErrTimeout means that a Signal's Wait ran out of time.
var ErrTimeout = errors.New("libtp: wait timed out")

// A Signal is a place in the region where calls of any process can sleep until
// something is so. It has no state: its address is its identity.
type Signal struct{ _ uint32 }

// Wait sleeps until ready returns true. It fails if the call's context ends, or
// after timeout unless that is zero.
//
// The caller holds no latch and has left shared structures whole, because the
// call steps out of the gate while it sleeps. It runs ready and returns inside
// the gate, or else unwinds from outside it, and then the caller's deferred
// functions must not touch the region. Ready may take latches, and is not run
// again once it has returned true.
func (s *Signal) Wait(c *Call, timeout time.Duration, ready func() bool) error {
	if c.latches != 0 {
		panic("procmgr: Wait with a latch held")
	}
	r := c.region
	var deadline time.Time
	if timeout != 0 {
		deadline = time.Now().Add(timeout)
	}
	for !ready() {
		if c.ctx.Err() != nil {
			return r.blame(c.ctx.Err())
		}
		if !deadline.IsZero() {
			if timeout = time.Until(deadline); timeout <= 0 {
				return ErrTimeout
			}
		}
		if s.sleepUnless(c, timeout, ready) {
			break
		}
	}
	return nil
}

// sleepUnless returns true if ready does. Otherwise it parks the call outside the
// gate until something may have changed.
func (s *Signal) sleepUnless(c *Call, timeout time.Duration, ready func() bool) bool {
	r := c.region
	if c.onSignal == nil {
		c.onSignal = newSleeper()
	}
	r.enlist(c.onSignal, shm.OffsetOf(r.mem, s))
	defer r.delist(c.onSignal)
	if ready() {
		return true
	}
	c.leave()
	if !c.overtaken() && !c.shutOut() {
		c.onSignal.park(c.ctx.Done(), timeout)
	}
	if !c.enter() {
		c.Abandon(c.refusal())
	}
	return false
}

// Wake makes all who wait on the signal look again. The caller has already made
// its change, with an atomic operation or under a latch that ready takes too.
func (s *Signal) Wake(c *Call) { c.region.wake(shm.OffsetOf(c.region.mem, s)) }
