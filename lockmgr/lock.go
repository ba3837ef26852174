package lockmgr

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// errBusy is the outcome of a request that would have to wait, and may not.
var errBusy = errors.New("lockmgr: busy")

// Lock waits until the owner holds n in a mode that covers the given one. If it
// holds n already, the lock is upgraded to the least mode that covers both. Locks
// are not counted: one Unlock undoes any number of Locks.
//
// An item first takes an intent on its whole, IS for IS and S and IX otherwise.
// It takes no lock of its own if the whole's mode covers it.
//
// A wait fails with ErrDeadlock, ErrLockTimeout or the context's error. The owner
// then holds what it held before, and perhaps the intent.
func (o *Owner) Lock(c *procmgr.Call, n Name, mode Mode) error {
	return o.lock(c, n, mode, true)
}

// TryLock is Lock, but returns false where Lock would wait, which includes a wait
// for the intent or for an escalation that is overdue. It may be called with
// latches held.
func (o *Owner) TryLock(c *procmgr.Call, n Name, mode Mode) (bool, error) {
	err := o.lock(c, n, mode, false)
	if err != nil && errors.Is(err, errBusy) {
		return false, nil
	}
	return err == nil, err
}

// Prefetch hints that a name is about to be locked, so that the caller's next wait for
// memory and the table's can overlap.
func (o *Owner) Prefetch(_ *procmgr.Call, n Name) { shm.PrefetchOf(o.m.bucket(bucketOf(n))) }

// Upgrade is Lock for a name that the owner holds, itself or through its whole.
func (o *Owner) Upgrade(c *procmgr.Call, n Name, mode Mode) error {
	if o.stale(c) {
		return o.whyStale()
	}
	held := o.WholeMode(n.Space())
	if !n.IsWhole() {
		_, own := o.Probe(c, n, None)
		held = held.implied().join(own)
	}
	if held == None {
		return errNotHeld(n)
	}
	return o.Lock(c, n, mode)
}

func errNotHeld(n Name) error {
	return fmt.Errorf("%w: the owner holds no lock on %v", errs.ErrInvalid, n)
}

func errBadMode(mode Mode) error {
	return fmt.Errorf("%w: a lock cannot be held in %v", errs.ErrInvalid, mode)
}

func (o *Owner) lock(c *procmgr.Call, n Name, mode Mode, wait bool) error {
	if o.stale(c) {
		return o.whyStale()
	}
	if !mode.valid() {
		return errBadMode(mode)
	}
	if o.age == 0 {
		o.age = Age(o.m.kept.lastAge.Add(1))
	}
	w := o.wholes.find(n.Space())
	if w == nil {
		w = o.wholes.add(n.Space(), o.m.opts.EscalateAt)
	}
	if n.IsWhole() {
		return o.lockWhole(c, w, mode, wait)
	}
	if w.mode.implied().Covers(mode) {
		return nil
	}
	if intent := mode.intent(); !w.mode.Covers(intent) {
		if err := o.lockWhole(c, w, intent, wait); err != nil || w.mode.implied().Covers(mode) {
			return err
		}
	}
	if w.items >= w.nextTryAt {
		if done, err := o.escalate(c, w, n, mode, wait); done || err != nil {
			return err
		}
	}
	return o.lockItem(c, w, n, mode, wait)
}

func (o *Owner) lockItem(c *procmgr.Call, w *whole, n Name, mode Mode, wait bool) error {
	if w.items != 0 && o.justLocked(n).Covers(mode) {
		return nil
	}
	if err := o.provision(c); err != nil {
		return err
	}
	at := bucketOf(n)
	if o.lockLone(c, at, n, mode) {
		w.count(None, mode)
		return nil
	}
	b := o.m.bucket(at)
	b.lock(c)
	obj := o.findOrAdd(b, n)
	r, held := o.listed(obj), None
	if r != nil {
		held = r.held
	}
	if held.Covers(mode) {
		b.unlock(c)
		return nil
	}
	mode = held.join(mode)
	err := o.contend(c, at, obj, r, mode, wait)
	if err == nil {
		w.count(held, mode)
	}
	return err
}

// justLocked returns the mode of the owner's latest lock if that is on n. A write
// usually follows the read of the same record, and so needs no latch.
func (o *Owner) justLocked(n Name) Mode {
	if r := o.m.owned.Last(&o.shared.owned); r != nil && r.object.In(o.m.heap).name == n {
		return r.held
	}
	return None
}

func (o *Owner) lockWhole(c *procmgr.Call, w *whole, mode Mode, wait bool) error {
	if mode = w.mode.join(mode); mode == w.mode {
		return nil
	}
	if strongModes.has(mode) || !o.intend(w, mode) {
		if err := o.lockWholeInTable(c, w, mode, wait); err != nil {
			if w.mode == None {
				o.wholes.remove(w)
			}
			return err
		}
	}
	w.mode = mode
	return nil
}

func (o *Owner) lockWholeInTable(c *procmgr.Call, w *whole, mode Mode, wait bool) error {
	if err := o.provision(c); err != nil {
		return err
	}
	m, n := o.m, Whole(w.space)
	at := bucketOf(n)
	b := m.bucket(at)
	b.lock(c)
	obj := o.findOrAdd(b, n)
	if strongModes.has(mode) && !obj.closed {
		m.close(obj)
	}
	var r *request
	switch {
	case w.mode == None:
		w.listed = true
	case w.listed:
		r = o.listed(obj)
	default:
		m.moveIntent(o.shared, obj)
		r = &o.shared.intents[w.slot]
	}
	return o.contend(c, at, obj, r, mode, wait)
}

// contend raises r, or a new request if r is nil, to mode. It is entered with the
// bucket's latch, and releases it.
func (o *Owner) contend(c *procmgr.Call, at bucketIndex, obj *object, r *request, mode Mode, wait bool) error {
	b, upgrade := o.m.bucket(at), r != nil
	var free bool
	if upgrade {
		free = obj.admits(r.held, mode)
	} else {
		free = obj.admits(None, mode) && obj.waiters.Load() == 0
	}
	if !free && !wait {
		if obj.closed {
			o.m.reopen(obj)
		}
		b.unlock(c)
		return errBusy
	}
	if !upgrade {
		r = o.newRequest(at, obj)
	}
	if free {
		o.m.hold(obj, r, mode)
		b.unlock(c)
		return nil
	}
	o.enqueue(obj, r, mode)
	b.unlock(c)
	return o.await(c, r, upgrade)
}
