package txn

import (
	"context"
	"fmt"
	"runtime"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// A berth is what a Txn has in the region.
type berth struct {
	generation procmgr.Generation
	slot       *slot
	owner      *lockmgr.Owner // nil until it needs locks
}

// A Txn runs transactions, one after another, for one goroutine at a time. Using
// it again is cheaper than making another. Its methods that take a Call are for
// use inside Do, and the others outside. While no transaction is running they fail
// with ErrTxDone, or answer as if for one that has done and seen nothing.
type Txn struct {
	m    *Manager
	call *procmgr.Call
	*berth

	running    bool
	locked     bool       // may hold locks
	halfUndone bool       // a RollbackTo has failed
	undoing    bool       // has begun to roll a prepared transaction back
	deciding   logmgr.LSN // the commit or prepare record, while it is waited for
	snapshot   Snapshot
}

// NewTxn returns a Txn that has not begun. If it is dropped in the middle of a
// transaction, that is rolled back some time after the garbage collector notices.
func (m *Manager) NewTxn() *Txn {
	t := &Txn{m: m, call: m.region.NewCall(context.Background()), berth: new(berth)}
	runtime.AddCleanup(t, m.orphan, t.berth)
	return t
}

// orphan leaves a berth to the background, which rolls back what may be running in it.
func (m *Manager) orphan(b *berth) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if b.slot != nil {
		m.orphans = append(m.orphans, *b)
	}
	*b = berth{}
}

// Begin starts a transaction, whose waits end with ctx. If first is not nil, it
// runs as if in a Do, and its failure aborts the transaction.
func (t *Txn) Begin(ctx context.Context, first func(*procmgr.Call) error) error {
	if t.running {
		return fmt.Errorf("%w: the Txn is in use", errs.ErrInvalid)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	t.call.Reset(ctx)
	err := t.call.Do(func() error {
		if t.generation != t.call.Generation() {
			if err := t.moor(t.call); err != nil {
				return err
			}
		}
		if t.running, t.locked, t.halfUndone = true, false, false; first == nil {
			return nil
		}
		return first(t.call)
	})
	if err != nil && t.running {
		_ = t.Abort() // a failure leaves it to the background
	}
	return err
}

// moor gives the Txn a berth in the call's generation.
func (t *Txn) moor(c *procmgr.Call) error {
	t.snapshot.limit = 0
	s, err := t.m.newSlot(c)
	if err == nil {
		*t.berth = berth{generation: c.Generation(), slot: s}
	}
	return err
}

// Call returns the transaction's Call, which is the same for the Txn's whole life.
func (t *Txn) Call() *procmgr.Call { return t.call }

// Do runs fn inside the gate, as a step of the transaction.
func (t *Txn) Do(fn func(*procmgr.Call) error) error {
	if !t.running {
		return ErrTxDone
	}
	return t.call.Do(func() error { return fn(t.call) })
}

// active reports whether the slot is that of a transaction in the call's generation.
func (t *Txn) active(c *procmgr.Call) bool { return t.running && t.generation == c.Generation() }

func (t *Txn) whyInactive() error {
	if t.running {
		return ErrRestarted
	}
	return ErrTxDone
}

// ID returns the transaction's ID, or zero if it has logged nothing.
func (t *Txn) ID(c *procmgr.Call) ID {
	if !t.active(c) {
		return 0
	}
	return ID(t.slot.chain.First)
}

// Locks returns the owner of the transaction's locks. They are released when it ends,
// and the owner must not be used after that, nor be freed or disowned.
func (t *Txn) Locks(c *procmgr.Call) (*lockmgr.Owner, error) {
	if !t.active(c) {
		return nil, t.whyInactive()
	}
	if t.locked {
		return t.owner, nil
	}
	if t.owner == nil {
		owner, err := t.m.locks.NewOwner(c)
		if err != nil {
			return nil, err
		}
		t.owner, t.slot.owner = owner, owner.ID()
	}
	t.locked = true
	t.owner.SetAge(0)
	return t.owner, nil
}

// Append logs a record of the transaction, as logmgr.Log.Append does.
func (t *Txn) Append(c *procmgr.Call, kind logmgr.Type, body []byte, undoSize int) (logmgr.LSN, error) {
	if !t.active(c) {
		return 0, t.whyInactive()
	}
	if kind < firstFreeType {
		return 0, fmt.Errorf("%w: log record type %d is reserved", errs.ErrInvalid, kind)
	}
	return t.append(c, kind, body, undoSize)
}

func (t *Txn) append(c *procmgr.Call, kind logmgr.Type, body []byte, undoSize int) (logmgr.LSN, error) {
	m, s := t.m, t.slot
	if s.chain.First != 0 {
		return m.log.Append(c, &s.chain, kind, body, undoSize)
	}
	m.state.latch.Lock(c)
	lsn, err := m.log.Append(c, &s.chain, kind, body, undoSize)
	if err == nil {
		m.enlist(s)
	}
	m.state.latch.Unlock(c)
	return lsn, err
}

// A Savepoint is a moment in a transaction.
type Savepoint logmgr.LSN

// Savepoint returns the present moment.
func (t *Txn) Savepoint(c *procmgr.Call) Savepoint {
	if !t.active(c) {
		return 0
	}
	return Savepoint(t.slot.chain.Last)
}

// RollbackTo undoes what has been logged since a savepoint, and keeps the locks.
// After a failure the transaction can only be aborted.
func (t *Txn) RollbackTo(c *procmgr.Call, p Savepoint) error {
	if !t.active(c) {
		return t.whyInactive()
	}
	chain := &t.slot.chain
	if p != 0 && (logmgr.LSN(p) < chain.First || logmgr.LSN(p) > chain.Last) {
		return fmt.Errorf("%w: the savepoint is another transaction's", errs.ErrInvalid)
	}
	err := t.m.log.Unroll(c, chain, logmgr.LSN(p))
	t.halfUndone = t.halfUndone || err != nil
	return err
}

// release lets go of the locks and the snapshot.
func (t *Txn) release(c *procmgr.Call) {
	if t.locked {
		t.owner.UnlockAll(c)
	}
	if t.slot.horizon.Load() != 0 {
		t.slot.horizon.Store(0)
	}
}

// end leaves the Txn ready for another transaction.
func (t *Txn) end() {
	t.running = false
	t.call.Reset(context.Background())
}
