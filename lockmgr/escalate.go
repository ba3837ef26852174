package lockmgr

import (
	"errors"

	"github.com/libtp/libtp/procmgr"
)

const (
	// A try disturbs everybody's intents, so one that fails is not repeated
	// until this fraction of EscalateAt more items are held.
	retryDivisor = 4
	// At this multiple of EscalateAt, an owner waits for the whole.
	insistFactor = 16
)

// escalate tries to replace the owner's locks on the items of w, and the one that
// it wants on n, by a lock on the whole.
func (o *Owner) escalate(c *procmgr.Call, w *whole, n Name, mode Mode, wait bool) (done bool, err error) {
	m := o.m
	if _, own := o.Probe(c, n, None); own != None {
		return false, nil
	}
	target, limit := S, insistFactor*m.opts.EscalateAt
	if w.writes != 0 || !S.Covers(mode) {
		target = X
	}
	insist := w.items >= limit
	err = o.lockWhole(c, w, target, wait && insist)
	if !insist && errors.Is(err, errBusy) {
		w.nextTryAt = min(w.items+m.opts.EscalateAt/retryDivisor, limit)
		return false, nil
	}
	if err != nil {
		return false, err
	}
	for r := m.owned.First(&o.shared.owned); r != nil; {
		next := m.owned.Next(r)
		if name := r.object.In(m.heap).name; name.Space() == w.space && !name.IsWhole() {
			o.release(c, r)
		}
		r = next
	}
	w.items, w.writes, w.nextTryAt = 0, 0, m.opts.EscalateAt
	m.kept.escalations.Add(1)
	return true, nil
}
