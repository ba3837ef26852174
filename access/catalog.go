package access

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/procmgr"
)

// The catalog is a table like any other. Its keys begin with a letter:
//
//	n name      the table's id, in 4 bytes
//	s name      the position of a sequence, in 8 bytes
//	t id        (4 bytes, big-endian) the table's entry
//
// The aux of its meta page is the highest id that has been given out.
const (
	catalogID   tableID       = 1
	catalogFile bufmgr.FileID = 1

	nameTag     = 'n'
	sequenceTag = 's'
	entryTag    = 't'

	// MaxNameSize is the greatest length in bytes of a table's or a sequence's name.
	MaxNameSize = 1024
)

func (id tableID) catalogKey() []byte {
	return binary.BigEndian.AppendUint32([]byte{entryTag}, uint32(id))
}

// idOfEntry is the inverse of catalogKey.
func idOfEntry(key []byte) (tableID, bool) {
	if len(key) != 5 || key[0] != entryTag {
		return 0, false
	}
	return tableID(binary.BigEndian.Uint32(key[1:])), true
}

func nameKey(name string) []byte { return append([]byte{nameTag}, name...) }

func (id tableID) encode() []byte { return le.AppendUint32(nil, uint32(id)) }

// decodeName returns what a record of the catalog says, if it is a table's name.
func decodeName(key, value []byte) (name string, id tableID, ok bool) {
	if len(key) < 2 || key[0] != nameTag || len(value) != 4 {
		return "", 0, false
	}
	return string(key[1:]), tableID(le.Uint32(value)), true
}

// isPosition reports whether a record of the catalog is a sequence's position.
func isPosition(key, value []byte) bool {
	return len(key) > 1 && key[0] == sequenceTag && len(value) == 8
}

// label stands for a table whose name is not at hand.
func (id tableID) label() string { return fmt.Sprintf("#%d", id) }

func checkName(name string) error {
	switch {
	case name == "":
		return fmt.Errorf("%w: a name cannot be empty", errs.ErrInvalid)
	case len(name) > MaxNameSize:
		return fmt.Errorf("%w: a name of %d bytes; the limit is %d", errs.ErrTooLarge, len(name), MaxNameSize)
	}
	return nil
}

func sequenceKey(name string) ([]byte, error) {
	return append([]byte{sequenceTag}, name...), checkName(name)
}

func (s *Store) corruptCatalog(what string) error {
	return s.cache.Corrupt(bufmgr.PageID{File: catalogFile, Page: Root}, what)
}

// tableOf returns a table by its id, whoever may be creating or dropping it. It
// fails with ErrNotFound only once the table has no records left to care for.
func (s *Store) tableOf(c *procmgr.Call, id tableID) (*Table, *File, error) {
	if id == catalogID {
		return s.catalog, s.catalogFile(c), nil
	}
	r, err := s.newestEntry(c, id)
	if err != nil {
		return nil, nil, err
	}
	if len(r.stored) == 0 {
		return nil, nil, fmt.Errorf("%w: table %d is not in the catalog", errs.ErrNotFound, id)
	}
	return s.openStored(c, id, id.label(), r.stored)
}

// newestEntry returns the record of a table's entry, committed or not.
func (s *Store) newestEntry(c *procmgr.Call, id tableID) (record, error) {
	r, _, err := s.catalogFile(c).current(id.catalogKey(), nil, View{})
	return r, err
}

func (s *Store) openStored(c *procmgr.Call, id tableID, name string, stored []byte) (*Table, *File, error) {
	t, e, err := s.tableFrom(id, name, stored)
	if err != nil {
		return nil, nil, err
	}
	return t, &File{store: s, call: c, id: e.file, method: t.method}, nil
}

func (s *Store) catalogFile(c *procmgr.Call) *File {
	return &File{store: s, call: c, id: catalogFile, method: s.catalog.method}
}

func (s *Store) createCatalog(c *procmgr.Call) error {
	if err := s.cache.CreateFile(c, catalogFile, initialPages); err != nil {
		return err
	}
	return s.catalogFile(c).format()
}

// checkCatalog makes a missing or foreign catalog fail the opening.
func (s *Store) checkCatalog(c *procmgr.Call) error {
	_, err := s.catalogFile(c).Root()
	return err
}

// newTableID gives out an id, for good: its file may exist from the next moment on.
func (s *Store) newTableID(c *procmgr.Call) (id tableID, err error) {
	f := s.catalogFile(c)
	for err = ErrStale; f.again(err); {
		err = f.Change(func(a *Action) error {
			m, err := a.meta()
			if err != nil {
				return err
			}
			if m.Aux() >= math.MaxUint32 {
				return fmt.Errorf("%w: %d tables have been created", errs.ErrTooLarge, m.Aux())
			}
			id = max(tableID(m.Aux()), catalogID) + 1
			m.SetAux(uint64(id))
			return nil
		})
	}
	return id, err
}

// lookUp returns the id that a table's name stands for.
func (w *work) lookUp(name string, mode lockmgr.Mode) (tableID, error) {
	if err := checkName(name); err != nil {
		return 0, err
	}
	w.name = append(append(w.name[:0], nameTag), name...)
	value, err := w.get(w.store.catalog, w.name, w.named[:0], mode)
	switch {
	case errors.Is(err, errs.ErrNotFound):
		return 0, fmt.Errorf("%w: there is no table %q", errs.ErrNotFound, name)
	case err != nil:
		return 0, err
	case len(value) != 4:
		return 0, w.store.corruptCatalog(fmt.Sprintf("the name %q is malformed", name))
	}
	return tableID(le.Uint32(value)), nil
}

// OpenTable returns a handle on an existing table.
func (tx *Tx) OpenTable(name string) (t *Table, err error) {
	err = tx.do(func(w *work) error {
		id, err := w.lookUp(name, lockmgr.S)
		if err != nil {
			return err
		}
		// What a handle holds of the entry never changes, and a drop must lock the name too.
		recent := &w.store.handles[int(id)%len(w.store.handles)]
		if known := recent.Load(); known != nil && known.id == id && known.name == name {
			t = known
			return nil
		}
		stored, err := w.get(w.store.catalog, id.catalogKey(), nil, lockmgr.S)
		if errors.Is(err, errs.ErrNotFound) {
			err = w.store.corruptCatalog(fmt.Sprintf("table %q has no entry", name))
		}
		if err == nil {
			t, _, err = w.store.tableFrom(id, name, stored)
			recent.Store(t)
		}
		return err
	})
	return t, err
}

// Tables returns the names of all tables, sorted.
func (tx *Tx) Tables() (names []string, err error) {
	if err := tx.usable(); err != nil {
		return nil, err
	}
	tx.Scan(tx.w.store.catalog, []byte{nameTag}, []byte{nameTag + 1}, func(key, _ []byte) bool {
		names = append(names, string(key[1:]))
		return true
	})
	if err := tx.Err(); err != nil {
		return nil, err
	}
	return names, nil
}
