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
// clears up. Calling Close again waits for the first call, and repeats its result.
func (r *Region) Close() error {
	r.closeOnce.Do(func() {
		r.used.Store(true)
		if !r.open.Swap(false) {
			return
		}
		r.cancel()
		r.wakeAll()
		r.workers.Wait()
		for r.self.inside() {
			time.Sleep(100 * time.Microsecond)
		}
		err := r.depart()
		r.watch.stop(r)
		if err == nil {
			r.self.serial.Store(0)
		}
		r.closeErr = errors.Join(err, r.detach())
	})
	return r.closeErr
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
		if others, err := r.locks.othersAlive(); others || err != nil {
			return err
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
	return removeFile(r.file.Name())
}

func (r *Region) stop(c *Call) error {
	for _, part := range slices.Backward(r.parts) {
		if part.Stop != nil {
			if err := part.Stop(c); err != nil {
				return err
			}
		}
	}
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
