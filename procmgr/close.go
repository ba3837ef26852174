package procmgr

import (
	"errors"
	"slices"
	"time"

	"github.com/libtp/libtp/internal/failpoint"
)

// Close ends this opening. Calls that are waiting fail with ErrClosed, calls
// inside the gate finish, and the parts reap what the process still has. The
// last process out stops the parts and removes the region.
//
// If Close fails, the process counts as dead, and a survivor or the next opener
// clears up. Close waits for an Open or Close that is under way, and calling it
// again repeats its result. It also waits for another process that is opening or
// closing the region, even a stopped one. It must not be called inside a Call.
func (r *Region) Close() error {
	r.lifecycle.Lock()
	defer r.lifecycle.Unlock()
	r.used.Store(true)
	if !r.open.Load() {
		return r.closeErr
	}
	r.quiesce()
	err := r.depart()
	r.watch.stop(r)
	if err == nil {
		r.self.serial.Store(0)
	}
	r.closeErr = errors.Join(err, r.detach())
	if misuse := r.misuse.Load(); misuse != nil {
		r.closeErr = errors.Join(*misuse, r.closeErr)
	}
	return r.closeErr
}

// quiesce shuts the gate, and waits until this process's calls have left it.
func (r *Region) quiesce() {
	r.open.Store(false)
	r.cancel()
	r.wakeAll()
	r.workers.Wait()
	// One word at a time, since calls that are turned back keep raising them.
	for lane := range r.self.gate {
		for r.self.gate[lane].calls.Load() != 0 {
			time.Sleep(100 * time.Microsecond)
		}
	}
	r.order.exclude()
}

// depart does the part of Close that needs a sound region. It ends holding the
// door, so that of two closers the second finds the first gone.
func (r *Region) depart() error {
	if err := r.persevere(func(c *Call) error { return r.reap(c, r.id) }); err != nil {
		return err
	}
	failpoint.Hit(failpoint.CloseLeft)
	if !r.Volatile() {
		if err := r.locks.acquire(doorLock); err != nil {
			return err
		}
		if !r.alone() {
			return nil
		}
	}
	if err := r.repair(true); err != nil {
		return err
	}
	if err := r.persevere(r.stop); err != nil {
		return err
	}
	failpoint.Hit(failpoint.CloseStopped)
	if r.Volatile() {
		return nil
	}
	return r.removeRegion()
}

// stop stops the parts, and ends their generation. If the process dies now, an
// opener that takes it for alive a moment longer starts them again.
func (r *Region) stop(c *Call) error {
	for _, part := range slices.Backward(r.parts) {
		if part.Stop != nil {
			if err := part.Stop(c); err != nil {
				return err
			}
		}
	}
	r.control.status.Store(uint64(c.status.in(statusSpoiled)))
	return nil
}

// persevere runs fn in a closing Region, again if another process's death cuts
// it short. The call's context has ended, so a stopped process cannot hold it up.
func (r *Region) persevere(fn func(*Call) error) error {
	for {
		if !r.status().good() {
			if err := r.repair(true); err != nil {
				return err
			}
		}
		c := r.NewCall(r.closing)
		c.privileged = true
		if err := c.Do(func() error { return fn(c) }); !errors.Is(err, ErrRestarted) {
			return err
		}
	}
}

func (r *Region) detach() error {
	r.cancel()
	var err error
	for _, part := range slices.Backward(r.parts) {
		if part.Detach != nil {
			err = errors.Join(err, part.Detach())
		}
	}
	// The mapping goes before the locks, so that no late touch of a gate word
	// lands in a slot that another process has claimed.
	err = errors.Join(err, r.unmap())
	if r.locks != nil {
		err = errors.Join(err, r.locks.close())
	}
	return err
}
