package access

import (
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/txn"
)

// removeGhosts removes a key's record if it is a ghost from before the horizon, and
// its like on the same page with it. It reports whether a lock kept the key's there.
func (f *File) removeGhosts(t *Table, key []byte, horizon txn.ID, near *View) (locked bool, err error) {
	e := exorcism{f: f, table: t, horizon: horizon}
	for err = ErrStale; f.again(err); {
		err = e.attempt(key, near)
	}
	if err != nil || !e.removed {
		return e.locked, err
	}
	for err = ErrStale; f.again(err); {
		err = f.method.Tidy(f, key)
	}
	return e.locked, err
}

type exorcism struct {
	f       *File
	table   *Table
	horizon txn.ID

	guarded, removed, locked bool
}

func (e *exorcism) due(r record) bool { return r.flags&ghostFlag != 0 && r.writer < e.horizon }

func (e *exorcism) attempt(key []byte, near *View) error {
	f := e.f
	e.removed, e.locked = false, false
	at, err := f.locate(key, *near)
	if *near = at.leaf; err != nil || at.leaf.no == 0 {
		return err
	}
	if !at.found || !e.due(at.leaf.Page().record(at.i())) {
		return at.check()
	}
	// Gaps matter only in a table that has been scanned under locks.
	scanned := f.store.state.scanFlag(e.table.id)
	end := placeAt(at.leaf, maxSlots, false)
	var gapAfter lockmgr.Name
	if e.guarded = scanned.Load(); e.guarded {
		if gapAfter, err = f.gapAhead(e.table.id, &end, key); err != nil {
			return err
		}
	}
	return f.Change(func(a *Action) error {
		p, err := a.Edit(end.leaf)
		if err != nil || scanned.Load() != e.guarded || e.guarded && !f.trailValid(end.leaf) {
			return ErrStale
		}
		return e.sweep(a, p, at.i(), gapAfter)
	})
}

// sweep removes the ghosts of a leaf. Those that have a chain or a file to see to are
// left for their own turn, unless they are the one at target.
func (e *exorcism) sweep(a *Action, p *Page, target int, gapAfter lockmgr.Name) error {
	var highest uint64
	for i := p.Len() - 1; i >= 0; i-- {
		r := p.record(i)
		if !e.due(r) || i != target && (r.flags&overflowFlag != 0 || e.table.id == catalogID) {
			continue
		}
		if e.gapLocked(p, i, gapAfter) {
			e.locked = e.locked || i == target
			continue
		}
		if ref, ok := decodeChainRef(r.stored); ok && r.flags&overflowFlag != 0 {
			if err := a.freeChain(ref); err != nil {
				return err
			}
		}
		highest, e.removed = max(highest, numberOf(p.Key(i))), true
		p.Remove(i, i+1)
	}
	if !e.table.numbered || !e.removed {
		return nil
	}
	m, err := a.meta()
	if err == nil {
		m.SetAux(max(m.Aux(), highest))
	}
	return err
}

// gapLocked reports whether removing an entry would take a lock from anybody. Its gap
// joins the next, so all is well if those who hold the one hold the other. Scans that
// have passed do, which lets the head of a busy queue be purged.
func (e *exorcism) gapLocked(p *Page, i int, gapAfter lockmgr.Name) bool {
	locks, id := e.f.store.locks, e.table.id
	if !e.guarded {
		return false
	}
	if i+1 < p.Len() {
		gapAfter = id.gap(p.Key(i + 1))
	}
	return !locks.Covered(e.f.call, id.gap(p.Key(i)), gapAfter)
}
