package lockmgr

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp/procmgr"
)

// await waits until the queued request r has been granted or has failed. The
// caller holds no latch.
func (o *Owner) await(c *procmgr.Call, r *request, upgrade bool) error {
	o.m.kept.waits.Add(1)
	err := o.sleep(c, r, upgrade)
	if err != nil {
		err = o.giveUp(c, err)
	}
	if err == nil && o.shared.victim {
		err = ErrDeadlock
	}
	if err != nil && !upgrade {
		o.freeRequest(c, r)
	}
	return err
}

// sleep returns nil once somebody has ended the wait. It looks for deadlocks only
// once, since a cycle that forms later is found by the request that closes it.
// Thousands of waiters that kept looking would leave the holder no processor.
func (o *Owner) sleep(c *procmgr.Call, r *request, upgrade bool) error {
	w := o.shared
	ended := func() bool { return !w.waiting() }
	patience := max(o.m.opts.Timeout, 0) // zero is for ever, as in Signal.Wait
	if delay := o.m.opts.DeadlockInterval; delay > 0 {
		if patience != 0 && patience <= delay {
			return w.signal.Wait(c, patience, ended)
		}
		if err := w.signal.Wait(c, delay, ended); !errors.Is(err, procmgr.ErrTimeout) {
			return err
		}
		patience = max(patience-delay, 0)
	}
	if upgrade || o.mayBlockOthers(r) {
		o.breakDeadlocks(c)
	}
	return w.signal.Wait(c, patience, ended)
}

// giveUp withdraws the owner's request, and says what it was waiting for. It
// returns nil if the wait has ended by itself meanwhile.
func (o *Owner) giveUp(c *procmgr.Call, cause error) error {
	m := o.m
	b, r := m.latchWait(c, o.shared)
	if b == nil {
		return nil
	}
	obj := r.object.In(m.heap)
	name, wanted := obj.name, r.wanted
	holder := m.culprit(obj, r)
	id, held, process := OwnerID(holder.owner), holder.held, holder.owner.In(m.heap).processID()
	o.withdraw(c, o.shared)
	o.unlatch(c, b)

	if errors.Is(cause, procmgr.ErrTimeout) {
		m.kept.timeouts.Add(1)
		cause = fmt.Errorf("%w after %v", ErrLockTimeout, m.opts.Timeout)
	}
	where := m.region.Describe(process)
	if process == m.region.Process() {
		where += ", which is this same process"
	}
	return fmt.Errorf("%w: wanted %v on %v, held in %v by owner %d of %s", cause, wanted, name, held, id, where)
}

// culprit returns a holder that r waits for: if possible, one that it conflicts
// with itself. There is always some, or r would have been granted.
func (m *Manager) culprit(obj *object, r *request) (found *request) {
	in := m.obstaclesOf(obj, r)
	for h := m.holders.First(&obj.holders); h != nil; h = m.holders.Next(h) {
		if h != r && in.include(h) {
			if conflicts[r.wanted].has(h.held) {
				return h
			}
			found = h
		}
	}
	return found
}
