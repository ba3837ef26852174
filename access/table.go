package access

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/siphash"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// A tableID names a table for good, whatever its name and its file.
type tableID uint32

// TableOptions are a table's settings, which are fixed when it is created.
type TableOptions struct {
	// Pad fills up the short values of a table with a record length.
	Pad        byte
	Duplicates Duplicates
}

// Duplicates says whether a key can have several values, and in what order.
type Duplicates uint8

const (
	// NoDuplicates gives a key one value.
	NoDuplicates Duplicates = iota
	// UnsortedDuplicates keeps a key's values in the order in which they were put.
	UnsortedDuplicates
	// SortedDuplicates keeps them in bytewise order, and none twice.
	SortedDuplicates
)

// A Table is a handle on a table. It holds nothing, lasts as long as its Store, and
// is safe for concurrent use.
type Table struct {
	store  *Store
	id     tableID
	name   string
	method Method
	opts   TableOptions
	traits
	secret *siphash.Key // nil unless the method is Scattered

	notFound error // made once, as a miss is no rare event
	known    atomic.Pointer[sighting]
}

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

func (s *Store) newTable(id tableID, name string, m Method, e *entry) *Table {
	t := &Table{store: s, id: id, name: name, method: m, opts: e.opts, traits: traitsOf(m)}
	if t.scattered {
		t.secret = &e.secret
	}
	t.notFound = fmt.Errorf("%w: no such key in table %q", errs.ErrNotFound, name)
	return t
}

// Name returns the name that the table had when the handle was made.
func (t *Table) Name() string { return t.name }

// Method returns the table's access method.
func (t *Table) Method() Method { return t.method }

// Options returns the table's settings.
func (t *Table) Options() TableOptions { return t.opts }

// numberSize is the length of a record number's key.
const numberSize = 8

func (t *Table) checkKey(key []byte) error {
	switch {
	case t == nil:
		return fmt.Errorf("%w: the table is nil", errs.ErrInvalid)
	case len(key) > MaxKeySize:
		return fmt.Errorf("%w: a key of %d bytes for table %q; the limit is %d", errs.ErrTooLarge, len(key), t.name, MaxKeySize)
	case t.numbered && len(key) != numberSize:
		return fmt.Errorf("%w: a key of %d bytes for table %q, whose keys are record numbers made by RecordKey",
			errs.ErrInvalid, len(key), t.name)
	}
	return nil
}

func (t *Table) checkValue(value []byte) error {
	limit := MaxValueSize
	if t.length != 0 {
		limit = t.length
	}
	if len(value) > limit {
		return fmt.Errorf("%w: a value of %d bytes for table %q; the limit is %d", errs.ErrTooLarge, len(value), t.name, limit)
	}
	return nil
}

func (t *Table) checkRecord(key, value []byte) error {
	if err := t.checkKey(key); err != nil {
		return err
	}
	if t.numbered && binary.BigEndian.Uint64(key) == 0 {
		return fmt.Errorf("%w: the records of table %q are numbered from 1", errs.ErrInvalid, t.name)
	}
	return t.checkValue(value)
}

// pad appends to buf what a short value is stored as.
func (t *Table) pad(buf, value []byte) []byte {
	buf = append(buf, value...)
	for range t.length - len(value) {
		buf = append(buf, t.opts.Pad)
	}
	return buf
}

func (t *Table) exists() error {
	return fmt.Errorf("%w: the key is in table %q", errs.ErrExists, t.name)
}

// The kinds of lock within a table.
const (
	keyLock uint8 = iota
	gapLock       // on the keys between a record and the one before it
	endLock       // on the keys after the last record
)

func (id tableID) whole() lockmgr.Name { return lockmgr.Whole(lockmgr.Space(id)) }

func (id tableID) key(key []byte) lockmgr.Name { return lockmgr.Item(lockmgr.Space(id), keyLock, key) }

func (id tableID) gap(key []byte) lockmgr.Name { return lockmgr.Item(lockmgr.Space(id), gapLock, key) }

// gapBefore names the gap before an entry or, for the zero place, at the end.
func (id tableID) gapBefore(at place) lockmgr.Name {
	if at.leaf.no == 0 {
		return lockmgr.Item(lockmgr.Space(id), endLock, nil)
	}
	return id.gap(at.leaf.Page().Key(at.i()))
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
	u := use{Table: t}
	if w.owner != nil {
		if err := w.lock(t, t.id.whole(), intent); err != nil {
			return nil, err
		}
		u.intent = intent
	}
	var err error
	if u.layout, err = w.resolve(t); err != nil {
		return nil, err
	}
	if w.private != nil {
		w.private.tables[t.id] = t
	}
	if len(w.uses) == maxUses {
		w.uses = w.uses[:0]
	}
	w.uses = append(w.uses, u)
	w.file.id, w.file.method = u.file, t.method
	return &w.uses[len(w.uses)-1], nil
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
