package access

import (
	"fmt"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// A sighting is a table's committed entry in the catalog, which is the newest one
// while the generation and the count of changes stand.
type sighting struct {
	generation procmgr.Generation
	changes    uint64
	writer     txn.ID
	layout     *layout
}

// A layout is the part of a table's entry that can change.
type layout struct {
	file    bufmgr.FileID
	indexes []*Secondary
}

// A use is a table that a transaction has found to exist.
type use struct {
	*Table
	*layout
	intent lockmgr.Mode // that it holds on the table
	near   View         // the leaf that it last touched
}

// use readies a table for an operation, which needs the intent if it takes locks.
// The result is good until the next call.
func (w *work) use(t *Table, intent lockmgr.Mode) (*use, error) {
	for i := len(w.uses) - 1; i >= 0; i-- {
		if u := &w.uses[i]; u.Table == t && (w.owner == nil || u.intent == intent || u.intent == lockmgr.IX) {
			w.file.id, w.file.method = u.file, t.method
			return u, nil
		}
	}
	if t.store != w.store {
		return nil, fmt.Errorf("%w: table %q belongs to another Env than the transaction", errs.ErrInvalid, t.name)
	}
	if w.owner == nil {
		intent = lockmgr.None
	} else if err := w.lock(t, t.id.whole(), intent); err != nil {
		return nil, err
	}
	l, err := w.resolve(t)
	if err != nil {
		return nil, err
	}
	if w.private != nil {
		w.private.tables[t.id] = t
	}
	if len(w.uses) == maxUses {
		w.uses = w.uses[:0]
	}
	w.uses = append(w.uses, use{})
	u := &w.uses[len(w.uses)-1]
	u.Table, u.layout, u.intent = t, l, intent
	w.file.id, w.file.method = l.file, t.method
	return u, nil
}

// maxUses bounds the search of a transaction that touches very many tables.
const maxUses = 32

func (w *work) stands(k *sighting) bool {
	return k.generation == w.call.Generation() && k.changes == w.store.state.catalogChanges.Load()
}

// resolve returns a table's layout, as the transaction sees the catalog. One that locks
// holds an intent on the table, so any change of the entry but its own is over.
func (w *work) resolve(t *Table) (*layout, error) {
	s := w.store
	if t.id == catalogID {
		return s.catalogLayout, nil
	}
	generation, changes := w.call.Generation(), s.state.catalogChanges.Load()
	if k := t.known.Load(); k != nil && w.stands(k) && w.sees(k.writer) {
		return k.layout, nil
	}
	r, err := s.newestEntry(w.call, t.id)
	newest := r.version
	if err == nil {
		r, err = w.rewind(t.id.catalogKey(), r)
	}
	if err != nil {
		return nil, err
	}
	if !r.live() && w.private != nil && r.version != newest {
		return nil, fmt.Errorf("%w: it has created table %q", errs.ErrConflict, t.name)
	}
	if !r.live() {
		return nil, fmt.Errorf("%w: table %q has been dropped, or its creation is not committed", errs.ErrNotFound, t.name)
	}
	e, err := s.decodeEntry(r.stored)
	if err != nil {
		return nil, err
	}
	l := &layout{file: e.file}
	for _, ix := range e.indexes {
		l.indexes = append(l.indexes, s.newIndex(t, ix))
	}
	if r.version == newest && (r.writer != w.self || w.self == 0) {
		t.known.Store(&sighting{generation, changes, r.writer, l})
	}
	return l, nil
}
