package procmgr

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync/atomic"

	"github.com/libtp/libtp/internal/errs"
)

// A Call is a caller's passage through the gate, or a series of passages that
// must all fall in one generation, such as a transaction's. One goroutine uses
// it at a time. Functions that take a Call may be used only inside its Do.
type Call struct {
	region *Region
	ctx    context.Context
	gate   *atomic.Int32
	status status // what the region's must be; zero until the first passage

	inside     bool
	privileged bool // may enter a Region that is opening or closing
	abandoned  bool // is unwinding
	latches    int  // how many are held

	// Made on first use. There are two because a Signal's condition may wait for
	// a latch.
	onLatch, onSignal *sleeper
}

// An unwinding is the panic that carries a call back to its Do.
type unwinding struct{ err error }

var errNested = fmt.Errorf("%w: Do inside the Do of the same Call", errs.ErrInvalid)

// NewCall returns a Call whose waits end with ctx. Its first Do binds it to the
// current generation.
func (r *Region) NewCall(ctx context.Context) *Call {
	return &Call{region: r, ctx: ctx}
}

// Do runs fn inside the gate, in a Call of its own.
func (r *Region) Do(ctx context.Context, fn func(*Call) error) error {
	c := r.NewCall(ctx)
	return c.Do(func() error { return fn(c) })
}

// Reset makes the Call as good as new.
func (c *Call) Reset(ctx context.Context) { c.ctx, c.status = ctx, 0 }

// Context returns the context that ends the call's waits.
func (c *Call) Context() context.Context { return c.ctx }

// Generation returns the generation that the call is bound to, or zero.
func (c *Call) Generation() Generation { return c.status.generation() }

// Do runs fn inside the gate, and returns its error or the reason why it was
// cut short. The first Do waits for a rebuild that is under way; a later one
// fails with ErrRestarted. Calls of Do do not nest.
func (c *Call) Do(fn func() error) (err error) {
	if c.inside {
		return errNested
	}
	if !c.enter() {
		if err := c.enterSlowly(); err != nil {
			return err
		}
	}
	returned := false
	defer func() {
		if !returned || c.latches != 0 {
			err = c.unwound(recover())
		}
		if c.inside {
			c.leave()
		}
	}()
	err = fn()
	returned = true
	return err
}

// enter passes the gate if the call's generation still stands. The order is what
// makes it safe: whoever spoils or closes the region does so first and reads the
// gate words after.
func (c *Call) enter() bool {
	if c.gate == nil {
		return false
	}
	c.gate.Add(1)
	r := c.region
	now := status(r.control.status.Load())
	if c.status == 0 && now.good() {
		c.status = now
	}
	if now != c.status || now == 0 || c.shutOut() {
		c.gate.Add(-1)
		return false
	}
	c.inside = true
	r.order.pass()
	return true
}

func (c *Call) leave() {
	c.inside = false
	c.region.order.pass()
	c.gate.Add(-1)
}

func (c *Call) enterSlowly() error {
	r := c.region
	for {
		if c.shutOut() {
			return ErrClosed
		}
		if c.gate == nil {
			c.gate = &r.self.gate[r.nextLane.Add(1)%lanes].calls
		}
		if c.enter() {
			return nil
		}
		if c.status != 0 || c.privileged {
			return c.refusal()
		}
		if err := r.awaitRebuild(c.ctx); err != nil {
			return err
		}
	}
}

func (c *Call) shutOut() bool { return !c.region.open.Load() && !c.privileged }

// refusal says why the call may not go on.
func (c *Call) refusal() error {
	if c.shutOut() {
		return ErrClosed
	}
	return ErrRestarted
}

// unwound ends a passage that did not return in good order. Unless it was parked
// outside the gate, it may have left anything half-changed.
func (c *Call) unwound(cause any) error {
	var err error
	switch cause := cause.(type) {
	case unwinding:
		err = cause.err
	case nil:
		err = fmt.Errorf("%w: a call ended early, or with %d latches held", errs.ErrPanic, c.latches)
	default:
		err = fmt.Errorf("%w: %v\n%s", errs.ErrPanic, cause, debug.Stack())
	}
	c.latches, c.abandoned = 0, false
	if c.inside {
		c.region.spoil(c.status, err)
	}
	return err
}

// Abandon gives the generation up, as if the process had died inside the gate,
// and makes Do return err. It is for failures that leave no safe way on, and
// keeps whatever latches are held, so that nobody builds on the damage: a deferred
// Unlock does nothing.
func (c *Call) Abandon(err error) {
	c.abandoned = true
	if c.inside {
		c.region.spoil(c.status, err)
	}
	panic(unwinding{err})
}

// Check unwinds the call if its generation has ended. Long work calls it now and
// then, since a rebuild cannot begin until the gate is empty.
func (c *Call) Check() {
	if c.overtaken() {
		c.Abandon(ErrRestarted)
	}
}

func (c *Call) overtaken() bool { return status(c.region.control.status.Load()) != c.status }

// spoil marks the region bad if it still has the given status, and tells all.
func (r *Region) spoil(was status, why error) {
	if !was.good() || !r.control.status.CompareAndSwap(uint64(was), uint64(was.in(statusSpoiled))) {
		return
	}
	for i := range r.control.highest.Load() {
		r.control.slots[i].ring()
	}
	r.wakeAll()
	// Last, since a logger may block, and the sleepers hold up everyone's rebuild.
	r.logger.Warn("libtp: the region must be rebuilt", "dir", r.path, "cause", why)
}
