package procmgr

import "time"

// The states of a doorbell. A ring costs a system call only if the listener is
// asleep, and rings that come while it is busy merge into one.
const (
	bellQuiet = iota
	bellRung
	bellAsleep
)

func (s *slot) ring() {
	if s.doorbell.Swap(bellRung) == bellAsleep {
		rouse(&s.doorbell)
	}
}

// listen returns after a ring, or at the latest after timeout.
func (s *slot) listen(timeout time.Duration) {
	if s.doorbell.CompareAndSwap(bellQuiet, bellAsleep) {
		doze(&s.doorbell, timeout)
	}
	s.doorbell.Store(bellQuiet)
}
