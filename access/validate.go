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
	v := validation{w: w, snapshot: w.view, set: w.private}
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

func (v *validation) run(apply bool) error {
	w := v.w
	v.tables = map[tableID]*Table{}
	if w.opts.Ordered {
		if err := w.takeTurn(); err != nil {
			return err
		}
	}
	err := v.checkAll(func(tableID) bool { return true })
	// Had the snapshot expired, purge might have hidden a conflict.
	if expired := w.txn.CheckSnapshot(w.call); err != nil || expired != nil {
		return errors.Join(expired, err)
	}
	if apply {
		err = v.each(v.set.writes, v.applyWrite)
	}
	for i := 0; i < len(v.set.guesses) && err == nil; i++ {
		err = v.keepHoles(v.set.guesses[i])
	}
	if err == nil && apply && w.opts.Ordered {
		err = w.passTurn()
	}
	return err
}

func (v *validation) each(items *btree.BTreeG[item], fn func(item) error) (err error) {
	items.Ascend(func(it item) bool {
		v.w.call.Check()
		err = fn(it)
		return err == nil
	})
	return err
}

func (v *validation) applyWrite(it item) error {
	if it.Deleted {
		return v.w.write(v.tables[it.Table], it.Key, nil, remove)
	}
	return v.w.write(v.tables[it.Table], it.Key, it.Value, put)
}

// checkAll locks and checks what has been written and read in some of the tables.
func (v *validation) checkAll(wanted func(tableID) bool) error {
	keys := func(items *btree.BTreeG[item], mode lockmgr.Mode, unchanged bool) error {
		return v.each(items, func(it item) error {
			if !wanted(it.Table) {
				return nil
			}
			return v.checkKey(it, mode, unchanged)
		})
	}
	err := keys(v.set.writes, lockmgr.X, !v.w.validatesReads())
	if err == nil {
		err = keys(v.set.reads, lockmgr.S, true)
	}
	for _, s := range v.set.spans {
		if err == nil && wanted(s.Table) {
			err = v.checkSpan(s)
		}
	}
	for _, g := range v.set.guesses {
		if err == nil && wanted(g.Table) && g.Appended {
			err = v.checkGuess(g)
		}
	}
	return err
}

// checkTable validates a table that the transaction is about to drop, while it can.
func (v *validation) checkTable(t *Table) error {
	if err := v.w.lock(t, t.id.whole(), lockmgr.X); err != nil {
		return err
	}
	return v.checkAll(func(id tableID) bool { return id == t.id })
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
	return w.use(t, intent)
}

// find locks a table against changes of its entry. One since the snapshot is a conflict:
// the table may have another file, or an index that the writes know nothing of.
func (v *validation) find(id tableID) (*Table, error) {
	w, t := v.w, v.set.tables[id]
	if id == catalogID {
		return w.store.catalog, nil
	}
	if err := w.lock(&Table{name: id.label()}, id.whole(), lockmgr.IS); err != nil {
		return nil, err
	}
	if t != nil {
		if k := t.known.Load(); k != nil && w.stands(k) && v.snapshot.Sees(k.writer) {
			return t, nil
		}
	}
	r, err := w.store.newestEntry(w.call, id)
	switch {
	case err != nil:
		return nil, err
	case !v.snapshot.Sees(r.writer) && r.writer != w.self:
		return nil, fmt.Errorf("%w: it has dropped, compacted or indexed a table that this one uses", errs.ErrConflict)
	case !r.live():
		return nil, nil // by the transaction's own drop, or the undoing of its own creation
	case t == nil:
		t, _, err = w.store.tableFrom(id, id.label(), r.stored)
	}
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
	u, err := v.use(g.Table, lockmgr.IX)
	if u == nil {
		return err
	}
	return v.w.useUpNumbers(u.Table, g.Last)
}
