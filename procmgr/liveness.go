package procmgr

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"time"
)

const (
	// tick is the period of the heartbeat, and of the search for the dead.
	tick = 40 * time.Millisecond
	// stallTicks without a heartbeat make a living process count as stopped.
	stallTicks = 10
)

// A watch is the goroutine that answers the doorbell and watches the others. It
// never blocks on anything else, so it runs whenever the process does.
type watch struct {
	stalled  atomic.Uint32 // a process that is stopped inside the gate, or zero
	stopping atomic.Bool
	done     chan struct{}

	pulses [maxProcesses]struct {
		heartbeat uint64
		missed    int
	}
}

// start precedes the first call, so that no status that a call sleeps in can end
// unseen.
func (w *watch) start(r *Region) {
	w.done = make(chan struct{})
	go w.run(r, r.status())
}

func (w *watch) stop(r *Region) {
	w.stopping.Store(true)
	r.self.ring()
	<-w.done
}

func (w *watch) run(r *Region, seen status) {
	defer close(w.done)
	due := time.Now()
	for !w.stopping.Load() {
		if r.deliverMail() {
			// Those just woken are queued on this thread, which is about to
			// block in the kernel.
			runtime.Gosched()
		}
		if now := time.Now(); !now.Before(due) {
			due = now.Add(tick)
			r.self.heartbeat.Add(1)
			w.patrol(r)
		}
		if now := r.status(); now != seen {
			seen = now
			r.wakeAll()
			r.repairs.suggest()
		}
		r.self.listen(max(time.Until(due), time.Microsecond))
	}
}

// patrol looks at the processes whose hearts have not beaten since last time.
func (w *watch) patrol(r *Region) {
	was, stalled := r.status(), ProcessID(0)
	needed := !was.good()
	for i := range r.control.highest.Load() {
		s, id, pulse := &r.control.slots[i], ProcessID(i+1), &w.pulses[i]
		if beat := s.heartbeat.Load(); beat != pulse.heartbeat || s.serial.Load() == 0 {
			pulse.heartbeat, pulse.missed = beat, 0
			continue
		}
		pulse.missed++
		if serial := s.serial.Load(); r.dead(id) {
			needed = true
			// The slot may have been reaped and taken again since the probe.
			if s.inside() && s.serial.Load() == serial {
				r.condemn(was, id)
			}
		} else if pulse.missed >= stallTicks && (s.inside() || r.control.repairer.Load() == uint32(id)) {
			stalled = id
		}
	}
	w.stalled.Store(uint32(stalled))
	if needed {
		r.repairs.suggest()
	}
}

func (r *Region) status() status { return status(r.control.status.Load()) }

// dead reports whether a slot is taken by a process that no longer exists. The
// serial is read twice because the process may close, and another take its
// place, during the probe. In doubt a process is alive.
func (r *Region) dead(id ProcessID) bool {
	s := &r.control.slots[id-1]
	serial := s.serial.Load()
	if serial == 0 || id == r.id {
		return false
	}
	return r.locks.surelyFree(lifeLock(id)) && s.serial.Load() == serial
}

// alone reports whether every other process has closed the region or died.
func (r *Region) alone() bool {
	for i := range r.control.highest.Load() {
		if id := ProcessID(i + 1); id != r.id && r.control.slots[i].serial.Load() != 0 && !r.dead(id) {
			return false
		}
	}
	return true
}

// condemn spoils the region for a process that died inside the gate. The status
// was read before the death was established, so that a region which has been
// rebuilt since is left alone.
func (r *Region) condemn(was status, dead ProcessID) {
	r.spoil(was, fmt.Errorf("%s died inside the engine", r.Describe(dead)))
}

// Describe names a process for a message. Its pid is as it sees it, which from
// another container may mean nothing.
func (r *Region) Describe(p ProcessID) string {
	if p == 0 || p > maxProcesses || r.control == nil {
		return "no process"
	}
	defer runtime.KeepAlive(r)
	return fmt.Sprintf("process %d (pid %d)", p, r.control.slots[p-1].pid.Load())
}

// blame adds to the reason why a wait was given up the stopped process, if there
// is one.
func (r *Region) blame(why error) error {
	if p := ProcessID(r.watch.stalled.Load()); p != 0 {
		return fmt.Errorf("libtp: %s is stopped inside the engine: %w", r.Describe(p), why)
	}
	return why
}
