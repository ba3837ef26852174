package access

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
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
			return fmt.Errorf("%w: an ordered transaction can change the catalog only in its turn", errs.ErrConflict)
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
	return namedKey(nameTag, name)
}

// CreateTable makes a table. Its handle works for others once the transaction commits.
func (tx *Tx) CreateTable(name string, m Method, opts TableOptions) (t *Table, err error) {
	err = tx.alter(func(w *work) error {
		e, err := w.store.entryFor(m, opts)
		if err != nil {
			return err
		}
		nameKey, err := w.claimName(name)
		if err != nil {
			return err
		}
		id, err := w.store.newTableID(w.call)
		if err != nil {
			return err
		}
		t, e.file = w.store.newTable(id, name, m, opts), bufmgr.FileID(id)
		if err := w.setEntry(t, e.encode(), put); err != nil {
			return err
		}
		if err := w.createFile(e.file, m); err != nil {
			return err
		}
		return w.write(w.store.catalog, nameKey, le.AppendUint32(nil, uint32(id)), put)
	})
	if err != nil {
		return nil, err
	}
	return t, nil
}

// createFile makes a table's file, after its entry is durable. Whatever happens
// then, the entry or its ghost leads purge to the file.
func (w *work) createFile(id bufmgr.FileID, m Method) error {
	s := w.store
	if s.log != nil {
		s.log.Force(w.call, s.log.End(w.call))
	}
	if err := s.cache.CreateFile(w.call, id, initialPages); err != nil {
		return err
	}
	return (&File{store: s, call: w.call, id: id, method: m}).format()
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
		if err := w.write(w.store.catalog, key, le.AppendUint32(nil, uint32(id)), put); err != nil {
			return err
		}
		return w.write(w.store.catalog, append([]byte{nameTag}, from...), nil, remove)
	})
}

// DropTable removes a table. Its file goes once no snapshot can see it.
func (tx *Tx) DropTable(name string) error {
	var dropped tableID
	err := tx.alter(func(w *work) (err error) {
		if dropped, err = w.lookUp(name, lockmgr.X); err != nil {
			return err
		}
		if err := w.setEntry(&Table{id: dropped, name: name}, nil, remove); err != nil {
			return err
		}
		if err := w.write(w.store.catalog, append([]byte{nameTag}, name...), nil, remove); err != nil {
			return err
		}
		if w.store.log == nil {
			return w.store.cache.RemoveFile(w.call, bufmgr.FileID(dropped))
		}
		return nil
	})
	if err == nil && tx.w.private != nil {
		tx.w.private.forget(dropped)
	}
	return err
}
