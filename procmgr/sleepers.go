package procmgr

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

// A sleeper is a call's place among the sleepers.
type sleeper struct {
	wake  chan struct{}
	timer *time.Timer

	// Guarded by the sleepers that it is among.
	key        uint64
	next, prev *sleeper
	listed     bool
}

func newSleeper() *sleeper { return &sleeper{wake: make(chan struct{}, 1)} }

// sleepers are this process's calls asleep on one channel, oldest first.
type sleepers struct {
	count       atomic.Int32
	mu          sync.Mutex
	first, last *sleeper
}

const everyKey = ^uint64(0)

func channelOf(key uint64) uint64 { return key * 0x9e3779b97f4a7c15 >> 32 % channels }

// enlist announces that a call will sleep on key. The caller then checks its
// condition once more, so that no wake is lost between the check and the sleep.
func (r *Region) enlist(sl *sleeper, key uint64) {
	channel := channelOf(key)
	s := &r.sleepers[channel]
	s.mu.Lock()
	sl.key, sl.listed, sl.prev, sl.next = key, true, s.last, nil
	if s.last == nil {
		s.first = sl
	} else {
		s.last.next = sl
	}
	s.last = sl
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

func (r *Region) delist(sl *sleeper) {
	s := &r.sleepers[channelOf(sl.key)]
	s.mu.Lock()
	if sl.listed {
		s.remove(sl)
	}
	s.mu.Unlock()
	select {
	case <-sl.wake:
	default:
	}
}

func (s *sleepers) remove(sl *sleeper) {
	if sl.prev == nil {
		s.first = sl.next
	} else {
		sl.prev.next = sl.next
	}
	if sl.next == nil {
		s.last = sl.prev
	} else {
		sl.next.prev = sl.prev
	}
	sl.listed, sl.prev, sl.next = false, nil, nil
	s.count.Add(-1)
}

// park blocks until a wake, done, or a timeout that is not zero.
func (sl *sleeper) park(done <-chan struct{}, timeout time.Duration) {
	var expired <-chan time.Time
	if timeout != 0 {
		if sl.timer == nil {
			sl.timer = time.NewTimer(timeout)
		} else {
			sl.timer.Reset(timeout)
		}
		defer sl.timer.Stop()
		expired = sl.timer.C
	}
	select {
	case <-sl.wake:
	case <-done:
	case <-expired:
	}
}

func (s *sleepers) wake(key uint64) {
	if s.count.Load() == 0 {
		return
	}
	s.mu.Lock()
	for sl := s.first; sl != nil; {
		next := sl.next
		if key == everyKey || key == sl.key {
			s.remove(sl)
			sl.wake <- struct{}{}
		}
		sl = next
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
