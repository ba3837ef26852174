package lockmgr

import (
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/procmgr"
)

// Downgrade lowers a lock to a mode that its present one covers. A whole must
// keep the intent that its items need. An item that is held only through its
// whole, as after an escalation, stays as it is, and goes when the whole does.
func (o *Owner) Downgrade(c *procmgr.Call, n Name, mode Mode) error {
	if !mode.valid() {
		return errBadMode(mode)
	}
	return o.lower(c, n, mode)
}

// Unlock releases a lock, under the rules of Downgrade. An item leaves its intent
// behind.
func (o *Owner) Unlock(c *procmgr.Call, n Name) error { return o.lower(c, n, None) }

// UnlockAll releases every lock. The owner can be used again, and keeps its age.
func (o *Owner) UnlockAll(c *procmgr.Call) {
	if o.stale(c) {
		return
	}
	// Newest first, so that each whole outlasts its items.
	m, s := o.m, o.shared
	for !s.owned.Empty() {
		o.release(c, m.owned.Last(&s.owned))
	}
	if slots := s.clearSlots(); slots.anyMoved() {
		for slot := range slots.extent() {
			if slots.get(slot) == moved {
				o.lowerMoved(c, slot, None)
			}
		}
	}
	o.wholes.reset()
}

func (o *Owner) lower(c *procmgr.Call, n Name, mode Mode) error {
	if o.stale(c) {
		return o.whyStale()
	}
	w := o.wholes.find(n.Space())
	switch {
	case w == nil:
		return errNotHeld(n)
	case n.IsWhole():
		return o.lowerWhole(c, w, mode)
	}
	r, own := o.lookUp(c, n), None
	if r != nil {
		own = r.held
	}
	switch held := own.join(w.mode.implied()); {
	case held == None:
		return errNotHeld(n)
	case !held.Covers(mode):
		return errNotLower(n, held, mode)
	case r != nil && own.Covers(mode):
		o.lowerListed(c, r, mode)
		w.count(own, mode)
	}
	return nil
}

func (o *Owner) lowerWhole(c *procmgr.Call, w *whole, mode Mode) error {
	n := Whole(w.space)
	switch {
	case !w.mode.Covers(mode):
		return errNotLower(n, w.mode, mode)
	case !mode.Covers(w.needed()):
		return fmt.Errorf("%w: the owner holds items that need %v on %v", errs.ErrInvalid, w.needed(), n)
	case w.listed:
		o.lowerListed(c, o.lookUp(c, n), mode)
	case strongModes.has(w.mode) || !o.shared.swapSlot(w.slot, w.mode, mode):
		o.lowerMoved(c, w.slot, mode)
		if mode == None {
			o.shared.swapSlot(w.slot, moved, None)
		}
	}
	if w.mode = mode; mode == None {
		o.wholes.remove(w)
	}
	return nil
}

func errNotLower(n Name, held, mode Mode) error {
	return fmt.Errorf("%w: %v on %v cannot be downgraded to %v", errs.ErrInvalid, held, n, mode)
}

// lookUp returns the owner's listed request for n, or nil. While the owner does
// not wait, nobody else changes its mode or its object.
func (o *Owner) lookUp(c *procmgr.Call, n Name) (r *request) {
	b := o.m.bucket(bucketOf(n))
	b.lock(c)
	if obj := o.m.find(b, n); obj != nil {
		r = o.listed(obj)
	}
	b.unlock(c)
	return r
}

func (o *Owner) lowerListed(c *procmgr.Call, r *request, mode Mode) {
	if mode == None {
		o.release(c, r)
	} else {
		o.weaken(c, r.bucket, r, mode)
	}
}

// lowerMoved finds the bucket by the space, because whoever moved the intent may
// still be filling in the request, under that bucket's latch.
func (o *Owner) lowerMoved(c *procmgr.Call, slot int, mode Mode) {
	o.weaken(c, bucketOf(Whole(o.shared.spaces[slot])), &o.shared.intents[slot], mode)
}

// release unlocks and frees a listed request.
func (o *Owner) release(c *procmgr.Call, r *request) {
	if !o.unlockLone(c, r) {
		o.weaken(c, r.bucket, r, None)
		o.freeRequest(c, r)
	}
}

// weaken lowers what r holds, and grants what then can be.
func (o *Owner) weaken(c *procmgr.Call, at bucketIndex, r *request, mode Mode) {
	m := o.m
	b := m.bucket(at)
	b.lock(c)
	obj, was := r.object.In(m.heap), r.held
	m.hold(obj, r, mode)
	// While two still hold the mode, each upgrade has another in its way.
	if obj.waiters.Load() != 0 && obj.counts[was] < 2 {
		o.grantUpgrades(obj)
	}
	o.settle(c, b, obj)
	o.unlatch(c, b)
}
