package procmgr

import (
	"errors"
	"math/bits"
	"sync"
	"sync/atomic"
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
// the gate, or else unwinds.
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
			return r.interrupted(c.ctx)
		}
		if !deadline.IsZero() {
			if timeout = time.Until(deadline); timeout <= 0 {
				return ErrTimeout
			}
		}
		s.sleep(c, timeout, ready)
	}
	return nil
}

// sleep parks the call outside the gate until something may have changed.
func (s *Signal) sleep(c *Call, timeout time.Duration, ready func() bool) {
	r := c.region
	c.enlist(shm.OffsetOf(r.mem, s))
	defer c.delist()
	if ready() {
		return
	}
	c.leave()
	if !c.overtaken() && (r.open.Load() || c.privileged) {
		c.park(c.ctx.Done(), timeout)
	}
	if !c.enter() {
		c.Abandon(c.refusal())
	}
}

// Wake makes all who wait on the signal look again. The caller has already made
// its change, with an atomic operation or under a latch that ready takes too.
func (s *Signal) Wake(c *Call) { c.region.wake(shm.OffsetOf(c.region.mem, s)) }

// sleepers are this process's calls asleep on one channel, oldest first.
type sleepers struct {
	count       atomic.Int32
	mu          sync.Mutex
	first, last *Call
}

const everyKey = ^uint64(0)

func channelOf(key uint64) uint64 { return key * 0x9e3779b97f4a7c15 >> 32 % channels }

// enlist announces that the call will sleep on key. The caller then checks its
// condition once more, so that no wake is lost between the check and the sleep.
func (c *Call) enlist(key uint64) {
	if c.wake == nil {
		c.wake = make(chan struct{}, 1)
	}
	r, channel := c.region, channelOf(key)
	s := &r.sleepers[channel]
	s.mu.Lock()
	c.key, c.listed, c.prev, c.next = key, true, s.last, nil
	if s.last == nil {
		s.first = c
	} else {
		s.last.next = c
	}
	s.last = c
	s.count.Add(1)
	s.mu.Unlock()

	word, bit := r.interestBit(channel)
	if word.Load()&bit == 0 {
		word.Or(bit)
	}
}

func (r *Region) interestBit(channel uint64) (*atomic.Uint64, uint64) {
	return &r.control.interest[channel][(r.id-1)/64], 1 << ((r.id - 1) % 64)
}

func (c *Call) delist() {
	s := &c.region.sleepers[channelOf(c.key)]
	s.mu.Lock()
	if c.listed {
		s.remove(c)
	}
	s.mu.Unlock()
	select {
	case <-c.wake:
	default:
	}
}

func (s *sleepers) remove(c *Call) {
	if c.prev == nil {
		s.first = c.next
	} else {
		c.prev.next = c.next
	}
	if c.next == nil {
		s.last = c.prev
	} else {
		c.next.prev = c.prev
	}
	c.listed, c.prev, c.next = false, nil, nil
	s.count.Add(-1)
}

// park blocks until a wake, done, or a timeout that is not zero.
func (c *Call) park(done <-chan struct{}, timeout time.Duration) {
	var expired <-chan time.Time
	if timeout != 0 {
		if c.timer == nil {
			c.timer = time.NewTimer(timeout)
		} else {
			c.timer.Reset(timeout)
		}
		defer c.timer.Stop()
		expired = c.timer.C
	}
	select {
	case <-c.wake:
	case <-done:
	case <-expired:
	}
}

func (s *sleepers) wake(key uint64) {
	if s.count.Load() == 0 {
		return
	}
	s.mu.Lock()
	for c := s.first; c != nil; {
		next := c.next
		if key == everyKey || key == c.key {
			s.remove(c)
			c.wake <- struct{}{}
		}
		c = next
	}
	s.mu.Unlock()
}

// wake wakes those who sleep on key, in every process. Another process learns
// only the channel, and wakes all on it; they renew their interest if need be.
func (r *Region) wake(key uint64) {
	channel := channelOf(key)
	ownWord, ownBit := r.interestBit(channel)
	for w := range (r.control.highest.Load() + 63) / 64 {
		word := &r.control.interest[channel][w]
		others := word.Load()
		if word == ownWord {
			others &^= ownBit
		}
		if others == 0 {
			continue
		}
		word.And(^others)
		for ; others != 0; others &= others - 1 {
			s := &r.control.slots[int(w)*64+bits.TrailingZeros64(others)]
			s.mailbox[channel/64].Or(1 << (channel % 64))
			s.ring()
		}
	}
	r.sleepers[channel].wake(key)
}

// deliverMail passes on the wakes that other processes have sent.
func (r *Region) deliverMail() (delivered bool) {
	for w := range r.self.mailbox {
		word := &r.self.mailbox[w]
		if word.Load() == 0 {
			continue
		}
		for mail := word.Swap(0); mail != 0; mail &= mail - 1 {
			r.sleepers[w*64+bits.TrailingZeros64(mail)].wake(everyKey)
			delivered = true
		}
	}
	return delivered
}

// wakeAll wakes every sleeper of this process.
func (r *Region) wakeAll() {
	for i := range r.sleepers {
		r.sleepers[i].wake(everyKey)
	}
}
