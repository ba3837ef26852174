package access

import (
	"errors"
	"fmt"

	"github.com/google/btree"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/txn"
)

// settle makes a transaction ready to commit as a locking one is: it waits for its
// turn, validates, and applies its writes. Without apply it only validates.
func (w *work) settle(apply bool) error {
	if w.private == nil {
		return w.passTurn()
	}
	v := validation{w: w, snapshot: w.view, set: w.private, tables: map[tableID]*Table{}}
	pristine := w.self == 0
	if v.set.writes.Len() == 0 && pristine && !w.opts.Ordered && !v.set.preparing {
		return nil // a snapshot is a place in the serial order
	}
	return w.underLocks(func() error {
		for {
			err := v.run(apply)
			if !pristine || !errors.Is(err, errs.ErrDeadlock) {
				return err
			}
			// Neighbouring keys share gaps, so transactions that do not conflict can
			// deadlock here. The caller's work is not to blame, and need not be redone.
			if err := w.txn.RollbackTo(w.call, 0); err != nil {
				return err
			}
			w.unlockAll()
		}
	})
}

func (w *work) unlockAll() {
	w.owner.UnlockAll(w.call)
	w.exclusive, w.uses = lockmgr.Name{}, w.uses[:0]
}

// A validation compares what a transaction relied on with the newest records.
type validation struct {
	w        *work
	snapshot *txn.Snapshot
	set      *writeSet
	tables   map[tableID]*Table // nil for one that the transaction has dropped
	batch    batch
}

func (v *validation) run(apply bool) (err error) {
	w := v.w
	if w.opts.Ordered {
		if err := w.takeTurn(); err != nil {
			return err
		}
	}
	each := func(items *btree.BTreeG[item], fn func(item) error) {
		items.Ascend(func(it item) bool {
			if err == nil {
				w.call.Check()
				err = fn(it)
			}
			return err == nil
		})
	}
	each(v.set.writes, func(it item) error { return v.checkKey(it, lockmgr.X, !w.validatesReads()) })
	each(v.set.reads, func(it item) error { return v.checkKey(it, lockmgr.S, true) })
	for i := 0; i < len(v.set.spans) && err == nil; i++ {
		err = v.checkSpan(v.set.spans[i])
	}
	for i := 0; i < len(v.set.guesses) && err == nil; i++ {
		err = v.checkGuess(v.set.guesses[i])
	}
	// Had the snapshot expired, purge might have hidden a conflict.
	if expired := w.txn.CheckSnapshot(w.call); err != nil || expired != nil || !apply {
		return errors.Join(expired, err)
	}
	each(v.set.writes, func(it item) error {
		if it.Deleted {
			return w.write(v.tables[it.Table], it.Key, nil, remove)
		}
		return w.write(v.tables[it.Table], it.Key, it.Value, put)
	})
	for i := 0; i < len(v.set.guesses) && err == nil; i++ {
		err = v.keepHoles(v.set.guesses[i])
	}
	if err == nil && w.opts.Ordered {
		err = w.passTurn()
	}
	return err
}

// use is work.use by id. It returns nil for a table that the transaction has dropped.
func (v *validation) use(id tableID, intent lockmgr.Mode) (*use, error) {
	w := v.w
	t, known := v.tables[id]
	if !known {
		var err error
		if t, err = v.find(id); err != nil {
			return nil, err
		}
		v.tables[id] = t
	}
	if t == nil {
		return nil, nil
	}
	u, err := w.use(t, intent)
	if errors.Is(err, errs.ErrNotFound) {
		err = fmt.Errorf("%w: table %q has been dropped", errs.ErrConflict, t.name)
	}
	return u, err
}

func (v *validation) find(id tableID) (*Table, error) {
	w := v.w
	if t := v.set.tables[id]; t != nil && w.self == 0 {
		return t, nil
	}
	r, _, err := w.store.catalogFile(w.call).current(id.catalogKey(), nil, View{})
	if err != nil {
		return nil, err
	}
	// A version of zero is a creation that was undone, which only its own
	// transaction can have used.
	if id != catalogID && !r.live() && (r.writer == w.self || r.writer == 0) {
		return nil, nil
	}
	if t := v.set.tables[id]; t != nil {
		return t, nil
	}
	t, _, err := w.store.tableOf(w.call, id)
	return t, err
}

func (v *validation) check(u *use, r record) error {
	if v.snapshot.Sees(r.writer) || r.writer == v.w.self {
		return nil
	}
	return fmt.Errorf("%w: it has changed table %q where this one has read or written", errs.ErrConflict, u.name)
}

func (v *validation) checkKey(it item, mode lockmgr.Mode, unchanged bool) error {
	w := v.w
	u, err := v.use(it.Table, intentFor(mode))
	if u == nil {
		return err
	}
	if err := w.lockKey(u.Table, it.Key, mode); err != nil || !unchanged {
		return err
	}
	r, at, err := w.file.current(it.Key, v.batch.large, u.near)
	if v.batch.large, u.near = r.stored, at.leaf; err != nil {
		return err
	}
	return v.check(u, r)
}

// checkSpan scans a range under locks. Whatever has been deleted from it since the
// snapshot is still there as a ghost.
func (v *validation) checkSpan(s span) error {
	u, err := v.use(s.Table, lockmgr.IS)
	if u == nil {
		return err
	}
	b, limit := &v.batch, nonNil(s.To)
	if b.near = (View{}); s.Open {
		limit = nil
	}
	for b.restart(true, s.From, false, 1); ; {
		r, found, err := b.lockNext(v.w, u.Table, lockmgr.S, limit)
		if err != nil || !found {
			return err
		}
		if err := v.check(u, r); err != nil {
			return err
		}
		if !b.advance() {
			return v.w.file.corrupt(b.near.no, "its keys are out of order")
		}
	}
}

func (v *validation) checkGuess(g guess) error {
	u, err := v.use(g.Table, lockmgr.IX)
	if u == nil {
		return err
	}
	highest, err := v.w.file.highestNumber()
	if err == nil && highest != g.Base {
		err = fmt.Errorf("%w: it has appended to table %q", errs.ErrConflict, u.name)
	}
	return err
}

// keepHoles uses up the numbers of appends that were undone, as they would have been
// under locks.
func (v *validation) keepHoles(g guess) error {
	if u, err := v.use(g.Table, lockmgr.IX); u == nil {
		return err
	}
	highest, err := v.w.file.highestNumber()
	if err == nil && highest < g.Last {
		_, err = v.w.file.reserveNumber(g.Last - 1)
	}
	return err
}
