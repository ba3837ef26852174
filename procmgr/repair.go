package procmgr

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
)

const (
	// repairPoll is how often a repairer looks at what it is waiting for. The
	// kernel tells nobody when a process dies or leaves the gate.
	repairPoll = time.Millisecond
	// repairBackoff is the rest after a failed repair that nobody is waiting for.
	repairBackoff = time.Second
)

// repairs is how the rest of the process talks to its repairing goroutine.
type repairs struct {
	wanted  chan struct{}
	next    atomic.Pointer[attempt]
	resting atomic.Bool
	unfit   atomic.Bool // a repair has failed for lack of an extension
}

type attempt struct {
	done chan struct{}
	err  error
}

func (p *repairs) init() {
	p.wanted = make(chan struct{}, 1)
	p.next.Store(&attempt{done: make(chan struct{})})
}

// demand returns an attempt that begins after the call.
func (p *repairs) demand() *attempt {
	a := p.next.Load()
	select {
	case p.wanted <- struct{}{}:
	default:
	}
	return a
}

func (p *repairs) suggest() {
	if !p.resting.Load() {
		p.demand()
	}
}

func (r *Region) keepRepairing() {
	p := &r.repairs
	var rested <-chan time.Time
	for {
		select {
		case <-r.closing.Done():
			return
		case <-rested:
			p.resting.Store(false)
		case <-p.wanted:
			a := p.next.Swap(&attempt{done: make(chan struct{})})
			a.err = r.repair(false)
			close(a.done)
			if a.err != nil && r.open.Load() {
				r.logger.Error("libtp: repair failed", "dir", r.path, "error", a.err)
				p.resting.Store(true)
				rested = time.After(repairBackoff)
			}
		}
	}
}

// awaitRebuild waits until the region is good, or this process has tried to
// rebuild it and failed.
func (r *Region) awaitRebuild(ctx context.Context) error {
	for !r.status().good() {
		a := r.repairs.demand()
		select {
		case <-a.done:
			if a.err != nil && r.open.Load() && !r.status().good() {
				return a.err
			}
		case <-ctx.Done():
			return r.blame(ctx.Err())
		case <-r.closing.Done():
		}
		if !r.open.Load() {
			return ErrClosed
		}
	}
	return nil
}

// repair clears up after the dead, and rebuilds the region if it is bad. It
// returns when the region is good, whoever made it so. Close passes closing.
func (r *Region) repair(closing bool) error {
	if r.repairs.unfit.Load() && r.standBy(closing) {
		return nil
	}
	err := r.tryRepair(closing)
	if errors.Is(err, errs.ErrUnfit) && !r.repairs.unfit.Swap(true) && (r.standBy(closing) || r.status().good()) {
		return nil
	}
	return err
}

// standBy lets the others rebuild a bad region, since this process has been found to
// lack an extension that the log needs. It reports whether one of them did. If none is
// about to, trying does no harm, and says what is missing.
func (r *Region) standBy(closing bool) bool {
	was := r.status()
	for deadline := time.Now().Add(repairBackoff); !r.status().good(); {
		if p := ProcessID(r.control.repairer.Load()); p != 0 && !r.dead(p) && r.status().generation() <= was.generation()+1 {
			deadline = time.Now().Add(repairBackoff)
		}
		if r.Volatile() || r.alone() || time.Now().After(deadline) || r.pause(closing) != nil {
			return false
		}
	}
	return !was.good()
}

func (r *Region) tryRepair(closing bool) (err error) {
	for !r.Volatile() {
		if ok, err := r.locks.try(repairLock); err != nil {
			return err
		} else if ok {
			defer func() { err = errors.Join(err, r.locks.release(repairLock)) }()
			break
		}
		// The holder will see to the dead, unless it is one of them.
		if r.status().good() && (!closing || !r.alone()) {
			return nil
		}
		if err := r.pause(closing); err != nil {
			return err
		}
	}
	r.control.repairer.Store(uint32(r.id))
	defer r.control.repairer.Store(0)
	err = r.reapTheDead()
	if !r.status().good() {
		if err = r.rebuild(closing); err != nil {
			err = fmt.Errorf("libtp: recovering %s: %w", r.path, err)
		}
	}
	return err
}

// pause is one step of a repairer's wait for another process.
func (r *Region) pause(closing bool) error {
	switch {
	case closing && r.watch.stalled.Load() != 0:
		return r.blame(r.closing.Err())
	case !closing && !r.open.Load():
		return ErrClosed
	}
	time.Sleep(repairPoll)
	return nil
}

func (r *Region) reapTheDead() error {
	var failures error
	for i := range r.control.highest.Load() {
		was, id := r.status(), ProcessID(i+1)
		if !was.good() || !r.dead(id) {
			continue
		}
		if r.control.slots[i].inside() {
			r.condemn(was, id)
			continue
		}
		c := r.NewCall(r.closing)
		c.privileged, c.status = true, was
		err := c.Do(func() error {
			failpoint.Hit(failpoint.Reap)
			return r.reap(c, id)
		})
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("libtp: clearing up after %s: %w", r.Describe(id), err))
			continue
		}
		r.logger.Info("libtp: cleared up after a dead process", "dir", r.path, "process", r.Describe(id))
		r.control.slots[i].serial.Store(0)
	}
	return failures
}

func (r *Region) reap(c *Call, p ProcessID) error {
	for _, part := range slices.Backward(r.parts) {
		if part.Reap != nil {
			if err := part.Reap(c, p); err != nil {
				return err
			}
		}
	}
	return nil
}
