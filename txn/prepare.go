package txn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// MaxGlobalID is the greatest length in bytes of a prepared transaction's id.
const MaxGlobalID = 200

// A locks record is a list of names, each followed by a byte for its mode. A
// prepare record is the log space that the chain has reserved, in 8 bytes, and then
// the global id.
const (
	heldSize       = lockmgr.NameSize + 1
	locksPerRecord = 4096
)

func (s *slot) named(globalID string) bool {
	return s.idLength > 0 && string(s.globalID[:s.idLength]) == globalID
}

// CheckGlobalID says why an id cannot name a prepared transaction, or returns nil. Prepare
// would find the same, and roll the transaction back.
func CheckGlobalID(globalID string) error {
	switch {
	case globalID == "":
		return fmt.Errorf("%w: a global id cannot be empty", errs.ErrInvalid)
	case len(globalID) > MaxGlobalID:
		return fmt.Errorf("%w: a global id of %d bytes; the limit is %d", errs.ErrTooLarge, len(globalID), MaxGlobalID)
	}
	return nil
}

// Prepare ends this Txn's part in the transaction, and promises that it can be
// committed. It keeps its locks through any failure until Manager.Resolve. The
// results mean what Commit's do, and NoSync does not apply. An id that another prepared
// transaction has is procmgr.ErrExists.
func (t *Txn) Prepare(globalID string) error {
	return t.conclude(func(c *procmgr.Call, record *logmgr.LSN) error {
		if err := t.logPrepare(c, globalID, record); err != nil {
			return errors.Join(err, t.abort(c))
		}
		failpoint.Hit(failpoint.Prepared)
		t.slot.horizon.Store(0)
		t.park(c, prepared, 0, time.Time{})
		return t.m.log.Await(c, *record)
	})
}

func (t *Txn) logPrepare(c *procmgr.Call, globalID string, record *logmgr.LSN) error {
	if err := errors.Join(CheckGlobalID(globalID), t.checkWhole()); err != nil {
		return err
	}
	if err := t.logLocks(c); err != nil {
		return err
	}
	m, s := t.m, t.slot
	m.state.latch.Lock(c)
	defer m.state.latch.Unlock(c)
	for w := m.writers.First(&m.state.writers); w != nil; w = m.writers.Next(w) {
		if w.named(globalID) && w.in(writing) {
			return fmt.Errorf("%w: a prepared transaction with the id %q", errs.ErrExists, globalID)
		}
	}
	body := append(le.AppendUint64(nil, uint64(s.chain.Reserved)), globalID...)
	lsn, err := m.log.Append(c, &s.chain, prepareType, body, logmgr.NoUndo)
	if err == nil {
		*record, s.idLength = lsn, copy(s.globalID[:], globalID)
	}
	return err
}

// logLocks logs at least one record, so the transaction is a writer afterwards.
func (t *Txn) logLocks(c *procmgr.Call) (err error) {
	var held []lockmgr.Held
	if t.locked {
		held = t.owner.Locks(c)
	}
	for first := true; first || len(held) > 0; first = false {
		var body []byte
		n := min(len(held), locksPerRecord)
		for _, h := range held[:n] {
			if body, err = h.Name.AppendBinary(body); err != nil {
				return err
			}
			body = append(body, byte(h.Mode))
		}
		if _, err := t.append(c, locksType, body, logmgr.NoUndo); err != nil {
			return err
		}
		held = held[n:]
	}
	return nil
}

// Prepared returns the ids of the prepared transactions, sorted, with those that are being
// resolved just now. A coordinator acts on the answer, so no power cut can change it.
func (m *Manager) Prepared(c *procmgr.Call) []string {
	var ids []string
	m.state.latch.Lock(c)
	for s := m.writers.First(&m.state.writers); s != nil; s = m.writers.Next(s) {
		if s.idLength > 0 && s.in(writing) {
			ids = append(ids, string(s.globalID[:s.idLength]))
		}
	}
	m.state.latch.Unlock(c)
	m.log.Force(c, m.log.End(c))
	slices.Sort(ids)
	return ids
}

// Resolve commits or rolls back a prepared transaction, durably. It is called
// outside the gate. It fails with procmgr.ErrNotFound if none has the id. After any other
// error, Prepared tells whether it is still there.
func (m *Manager) Resolve(ctx context.Context, globalID string, commit bool) error {
	for t := m.NewTxn(); ; {
		err := t.Begin(ctx, nil)
		if err == nil {
			// One passage, so that no death leaves it as an ordinary transaction
			// of this process, which would be rolled back.
			err = t.conclude(func(c *procmgr.Call, record *logmgr.LSN) error { return t.resolve(c, globalID, commit, record) })
		}
		if !errs.Retryable(err) {
			return err
		}
		if t.undoing {
			// Recovery finishes a rollback of which any record survived.
			if err = m.Resolve(ctx, globalID, false); errors.Is(err, errs.ErrNotFound) {
				return nil
			}
			return err
		}
	}
}

func (t *Txn) resolve(c *procmgr.Call, globalID string, commit bool, record *logmgr.LSN) error {
	for !t.unpark(c, func(s *slot) bool { return s.parked == prepared && s.named(globalID) }) {
		if !slices.Contains(t.m.Prepared(c), globalID) {
			return fmt.Errorf("%w: no prepared transaction has the id %q", errs.ErrNotFound, globalID)
		}
		// Another is preparing or resolving it, which is too rare to be worth a wake.
		if err := t.m.state.pause.Wait(c, time.Millisecond, func() bool { return false }); !errors.Is(err, procmgr.ErrTimeout) {
			return err
		}
	}
	if commit {
		err := t.commit(c, true, record)
		if *record == 0 {
			t.park(c, prepared, 0, time.Time{})
		}
		return err
	}
	t.undoing = true
	if err := t.abort(c); err != nil {
		return err
	}
	t.m.log.Force(c, t.m.log.End(c))
	return nil
}
