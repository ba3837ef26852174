package access

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/lockmgr"
)

// alter runs a change of the catalog. Whatever the kind of transaction, that is done
// in place and under locks.
func (tx *Tx) alter(fn func(w *work) error) error {
	return tx.do(func(w *work) error {
		if err := w.writable(); err != nil {
			return err
		}
		if w.speculating() {
			return errNotItsTurn("it changes the catalog")
		}
		if w.private != nil {
			w.altering = &validation{w: w, snapshot: w.view, set: w.private, tables: map[tableID]*Table{}}
			defer func() { w.altering = nil }()
		}
		return w.underLocks(func() error { return fn(w) })
	})
}

// claimName locks a name that must be free, and returns its key.
func (w *work) claimName(name string) ([]byte, error) {
	switch _, err := w.lookUp(name, lockmgr.X); {
	case err == nil:
		return nil, fmt.Errorf("%w: there is a table %q", errs.ErrExists, name)
	case !errors.Is(err, errs.ErrNotFound):
		return nil, err
	}
	return nameKey(name), nil
}

// CreateTable makes a table. Its handle works for others once the transaction commits.
func (tx *Tx) CreateTable(name string, m Method, opts TableOptions) (t *Table, err error) {
	err = tx.alter(func(w *work) error {
		e, err := w.store.entryFor(m, opts)
		if err != nil {
			return err
		}
		key, err := w.claimName(name)
		if err != nil {
			return err
		}
		if t, err = w.create(name, e); err != nil {
			return err
		}
		return w.write(w.store.catalog, key, t.id.encode(), put)
	})
	if err != nil {
		return nil, err
	}
	return t, nil
}

// create makes a table that has no name in the catalog yet. Its file comes after its
// entry is durable, so that whatever happens, the entry or its ghost leads purge there.
func (w *work) create(name string, e *entry) (*Table, error) {
	s := w.store
	id, err := s.newTableID(w.call)
	if err != nil {
		return nil, err
	}
	t, err := s.handleOn(id, name, e)
	if err != nil {
		return nil, err
	}
	e.file = bufmgr.FileID(id)
	if err := w.setEntry(t, e.encode(), put); err != nil {
		return nil, err
	}
	if s.log != nil {
		s.log.Force(w.call, s.log.End(w.call))
	}
	if err := s.cache.CreateFile(w.call, e.file, initialPages); err != nil {
		return nil, err
	}
	failpoint.Hit(failpoint.FileCreated)
	return t, (&File{store: s, call: w.call, id: e.file, method: t.method}).format()
}

// lockEntry returns a table's entry, which nobody else can then change.
func (w *work) lockEntry(t *Table, mode lockmgr.Mode) (*entry, error) {
	stored, err := w.get(w.store.catalog, t.id.catalogKey(), nil, mode)
	if errors.Is(err, errs.ErrNotFound) {
		err = fmt.Errorf("%w: table %q has been dropped", errs.ErrNotFound, t.name)
	}
	if err != nil {
		return nil, err
	}
	return w.store.decodeEntry(stored)
}

// destroy removes a table that has no name, and its indexes.
func (w *work) destroy(t *Table, dropped *[]tableID) error {
	e, err := w.lockEntry(t, lockmgr.X)
	if err == nil && w.altering != nil {
		err = w.altering.checkTable(t)
	}
	if err == nil {
		err = w.setEntry(t, nil, remove)
	}
	if err != nil {
		return err
	}
	for _, ix := range e.indexes {
		if err := w.destroy(&Table{id: ix.table, name: ix.name}, dropped); err != nil {
			return err
		}
	}
	if *dropped = append(*dropped, t.id); w.store.log == nil {
		return w.store.cache.RemoveFile(w.call, e.file)
	}
	return nil
}

// setEntry writes or removes a table's entry, with nobody else using the table.
func (w *work) setEntry(t *Table, stored []byte, how verb) error {
	if w.owner != nil {
		if err := w.lock(t, t.id.whole(), lockmgr.X); err != nil {
			return err
		}
	}
	if err := w.write(w.store.catalog, t.id.catalogKey(), stored, how); err != nil {
		return err
	}
	// After the change, so that whoever reads the new count reads the new entry.
	w.store.state.catalogChanges.Add(1)
	w.uses = w.uses[:0]
	return nil
}

// RenameTable gives a table a name that is free. Its handles stay valid.
func (tx *Tx) RenameTable(from, to string) error {
	return tx.alter(func(w *work) error {
		id, err := w.lookUp(from, lockmgr.X)
		if err != nil {
			return err
		}
		key, err := w.claimName(to)
		if err != nil {
			return err
		}
		if err := w.write(w.store.catalog, key, id.encode(), put); err != nil {
			return err
		}
		return w.write(w.store.catalog, nameKey(from), nil, remove)
	})
}

// DropTable removes a table and its indexes. The files go once no snapshot can see them.
func (tx *Tx) DropTable(name string) error {
	return tx.drop(func(w *work) (*Table, error) {
		id, err := w.lookUp(name, lockmgr.X)
		if err != nil {
			return nil, err
		}
		return &Table{id: id, name: name}, w.write(w.store.catalog, nameKey(name), nil, remove)
	})
}

// drop destroys the table that unlink has taken the last reference to.
func (tx *Tx) drop(unlink func(*work) (*Table, error)) error {
	var dropped []tableID
	err := tx.alter(func(w *work) error {
		t, err := unlink(w)
		if err != nil {
			return err
		}
		return w.destroy(t, &dropped)
	})
	for i := 0; err == nil && tx.w.private != nil && i < len(dropped); i++ {
		tx.w.private.forget(dropped[i])
	}
	return err
}
