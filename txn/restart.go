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
// has seen nothing.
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
// them apart, so the order does not matter.
func (m *Manager) Restart(c *procmgr.Call, a *Analysis) error {
	for _, first := range slices.Sorted(maps.Keys(a.open)) {
		t, last := Txn{m: m, call: c, berth: new(berth)}, a.open[first]
		if err := t.moor(c); err != nil {
			return err
		}
		t.slot.chain = logmgr.Chain{First: first, Last: last.lsn}
		m.state.latch.Lock(c)
		m.enlist(t.slot)
		m.state.latch.Unlock(c)

		var err error
		if last.prepared {
			err = t.prepareAgain(c)
		} else if err = m.undo(c, t.slot); err == nil {
			t.vacate(c)
		}
		if err != nil {
			return fmt.Errorf("libtp: restarting transaction %d: %w", first, err)
		}
	}
	return nil
}

func (t *Txn) prepareAgain(c *procmgr.Call) error {
	s, reader := t.slot, t.m.log.NewReader()
	r, err := reader.Read(c, s.chain.Last)
	if err != nil {
		return err
	}
	if len(r.Body) <= 8 || len(r.Body) > 8+MaxGlobalID {
		return fmt.Errorf("%w: the prepare record at %d is malformed", errs.ErrCorrupt, r.LSN)
	}
	t.m.log.Reserve(c, &s.chain, int64(le.Uint64(r.Body)))
	s.idLength = copy(s.globalID[:], r.Body[8:])
	for r.Prev != 0 {
		if r, err = reader.Read(c, r.Prev); err != nil {
			return err
		}
		if r.Type != locksType {
			break
		}
		if err := t.lockAgain(c, r); err != nil {
			return err
		}
	}
	t.park(c, prepared, 0, time.Time{})
	return nil
}

func (t *Txn) lockAgain(c *procmgr.Call, r *logmgr.Record) error {
	owner, err := t.Locks(c)
	if err != nil {
		return err
	}
	for entry := range slices.Chunk(r.Body, heldSize) {
		var name lockmgr.Name
		if len(entry) != heldSize || name.UnmarshalBinary(entry[:lockmgr.NameSize]) != nil {
			return fmt.Errorf("%w: the locks record at %d is malformed", errs.ErrCorrupt, r.LSN)
		}
		if err := owner.Lock(c, name, lockmgr.Mode(entry[lockmgr.NameSize])); err != nil {
			return err
		}
	}
	return nil
}
