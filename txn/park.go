package txn

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

var le = binary.LittleEndian

// A Ticket claims a paused transaction. It is random, and never zero.
type Ticket uint64

// park gives the transaction to nobody, with its locks and its snapshot.
func (t *Txn) park(c *procmgr.Call, why parking, ticket Ticket, deadline time.Time) {
	m, s := t.m, t.slot
	if t.owner != nil {
		t.owner.Disown(c)
	}
	m.state.latch.Lock(c)
	s.process, s.parked, s.ticket, s.deadline = 0, why, ticket, 0
	if !deadline.IsZero() {
		s.deadline = deadline.UnixNano()
	}
	if why == paused {
		m.state.paused.Add(1)
	}
	m.state.latch.Unlock(c)
	*t.berth, t.locked = berth{}, false
}

// unpark makes the first parked transaction that matches the Txn's, in place of
// the empty one that it may have begun.
func (t *Txn) unpark(c *procmgr.Call, match func(*slot) bool) bool {
	m := t.m
	var found *slot
	m.state.latch.Lock(c)
	for s := range m.slots {
		if s.parked != notParked && match(s) {
			if found = s; s.parked == paused {
				m.state.paused.Add(-1)
			}
			s.process, s.parked = m.region.Process(), notParked
			break
		}
	}
	m.state.latch.Unlock(c)
	if found == nil {
		return false
	}
	if t.slot != nil {
		t.vacate(c)
	}
	*t.berth = berth{generation: c.Generation(), slot: found}
	if t.locked = found.owner != 0; t.locked {
		var err error
		if t.owner, err = m.locks.Adopt(c, found.owner); err != nil {
			c.Abandon(err) // the two tables disagree
		}
	}
	return true
}

// A Pass is all that another process needs to go on with a paused transaction. It is good for
// one Resume, and may be sent by any means.
type Pass struct {
	Ticket Ticket
	// Snapshot is opaque, and empty if the transaction has none.
	Snapshot []byte
}

// Pause ends this Txn's part in the transaction, which keeps its locks and its
// snapshot. Unless it is resumed within the limit, it is rolled back. A rebuild of
// the region, or the last process closing it, rolls it back too. So does an error.
func (t *Txn) Pause(limit time.Duration) (Pass, error) {
	pass := Pass{Ticket: Ticket(rand.Uint64() | 1)}
	err := t.conclude(func(c *procmgr.Call, _ *logmgr.LSN) error {
		// Whoever resumed it would not know, and might commit.
		if err := t.checkWhole(); err != nil {
			return errors.Join(err, t.abort(c))
		}
		if t.slot.horizon.Load() != 0 {
			pass.Snapshot = le.AppendUint64(nil, uint64(t.snapshot.limit))
			for _, id := range t.snapshot.hidden {
				pass.Snapshot = le.AppendUint64(pass.Snapshot, uint64(id))
			}
		}
		t.park(c, paused, pass.Ticket, time.Now().Add(min(limit, 100*365*24*time.Hour)))
		return nil
	})
	return pass, err
}

// Resume is Begin for a paused transaction. It returns the snapshot, if that had one. It fails
// with procmgr.ErrNotFound if the transaction has been resumed already, or rolled back.
func (t *Txn) Resume(ctx context.Context, pass Pass) (snapshot *Snapshot, err error) {
	err = t.Begin(ctx, func(c *procmgr.Call) error {
		now := time.Now().UnixNano()
		if !t.unpark(c, func(s *slot) bool { return s.parked == paused && s.ticket == pass.Ticket && now < s.deadline }) {
			return fmt.Errorf("%w: the paused transaction has been resumed already, or rolled back", errs.ErrNotFound)
		}
		if len(pass.Snapshot) < 8 {
			return nil
		}
		// No count of ended writers is this, so the snapshot is not used again.
		snapshot = &t.snapshot
		*snapshot = Snapshot{limit: ID(le.Uint64(pass.Snapshot)), ended: ^uint64(0)}
		for rest := pass.Snapshot[8:]; len(rest) >= 8; rest = rest[8:] {
			snapshot.hidden = append(snapshot.hidden, ID(le.Uint64(rest)))
		}
		snapshot.setHorizon()
		return nil
	})
	return snapshot, err
}
