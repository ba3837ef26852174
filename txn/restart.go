package txn

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// An Analysis finds the transactions that a log leaves unfinished. The zero value
// has seen nothing. Only a program that does without package recovery needs one.
type Analysis struct{ open map[logmgr.LSN]lastRecord }

type lastRecord struct {
	lsn      logmgr.LSN
	prepared bool
}

// Observe takes the log's records in order, from the first record of any
// transaction that may be unfinished.
func (a *Analysis) Observe(r *logmgr.Record) {
	switch {
	case r.Chain == 0:
	case r.Type == commitType || r.Type == abortType:
		delete(a.open, r.Chain)
	default:
		if a.open == nil {
			a.open = map[logmgr.LSN]lastRecord{}
		}
		a.open[r.Chain] = lastRecord{r.LSN, r.Type == prepareType}
	}
}

// Losers returns how many transactions Restart will roll back.
func (a *Analysis) Losers() (n int) {
	for _, last := range a.open {
		if !last.prepared {
			n++
		}
	}
	return n
}

// Restart rolls back the unfinished transactions, and gives the prepared ones their
// locks again. It runs at the start of a generation, after redo. Their locks kept
// them apart, so the order does not matter. After an error the generation must not start.
func (m *Manager) Restart(c *procmgr.Call, a *Analysis) error {
	var revived []revival
	for _, first := range slices.Sorted(maps.Keys(a.open)) {
		t, last := &Txn{m: m, call: c, berth: new(berth), running: true}, a.open[first]
		if err := t.moor(c); err != nil {
			return err
		}
		t.slot.chain = logmgr.Chain{First: first, Last: last.lsn}
		m.state.latch.Lock(c)
		m.enlist(t.slot)
		m.state.latch.Unlock(c)

		var err error
		if last.prepared {
			revived = append(revived, revival{txn: t})
			err = revived[len(revived)-1].read(c)
		} else if err = m.undo(c, t.slot); err == nil {
			t.vacate(c)
		}
		if err != nil {
			return fmt.Errorf("libtp: restarting transaction %d: %w", first, err)
		}
	}
	// Every intent comes before any item, or one transaction's many items might
	// escalate, and shut out another that was there beside it.
	for _, wholes := range []bool{true, false} {
		for _, r := range revived {
			if err := r.lock(c, wholes); err != nil {
				return err
			}
		}
	}
	for _, r := range revived {
		r.txn.park(c, prepared, 0, time.Time{})
	}
	return nil
}

// A revival is a prepared transaction on its way back into the table.
type revival struct {
	txn  *Txn
	held []lockmgr.Held
}

func (v *revival) read(c *procmgr.Call) error {
	s, log := v.txn.slot, v.txn.m.log
	reader := log.NewReader()
	r, err := reader.Read(c, s.chain.Last)
	if err != nil {
		return err
	}
	if len(r.Body) <= 8 || len(r.Body) > 8+MaxGlobalID {
		return fmt.Errorf("%w: the prepare record at %d is malformed", errs.ErrCorrupt, r.LSN)
	}
	log.Reserve(c, &s.chain, int64(le.Uint64(r.Body)))
	s.idLength = copy(s.globalID[:], r.Body[8:])
	for r.Prev != 0 {
		if r, err = reader.Read(c, r.Prev); err != nil || r.Type != locksType {
			return err
		}
		for entry := range slices.Chunk(r.Body, heldSize) {
			var name lockmgr.Name
			if len(entry) != heldSize || name.UnmarshalBinary(entry[:lockmgr.NameSize]) != nil {
				return fmt.Errorf("%w: the locks record at %d is malformed", errs.ErrCorrupt, r.LSN)
			}
			v.held = append(v.held, lockmgr.Held{Name: name, Mode: lockmgr.Mode(entry[lockmgr.NameSize])})
		}
	}
	return nil
}

func (v *revival) lock(c *procmgr.Call, wholes bool) error {
	owner, err := v.txn.Locks(c)
	for _, h := range v.held {
		if err == nil && h.Name.IsWhole() == wholes {
			err = owner.Lock(c, h.Name, h.Mode)
		}
	}
	return err
}
