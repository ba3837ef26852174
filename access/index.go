package access

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
)

// A KeyFunc returns the keys under which a record appears in an index: none, one or
// several. It must give the same for the same record in every process and at every time,
// and neither change nor keep its arguments. Its results may point into them.
type KeyFunc func(key, value []byte) [][]byte

// A Secondary is a handle on a secondary index. It is a table without a name, of sorted
// duplicates, in which each index key has the keys of its records.
type Secondary struct {
	primary *Table
	entries *Table
	name    string
}

var (
	indexOptions = TableOptions{Duplicates: SortedDuplicates}
	errNilIndex  = fmt.Errorf("%w: the index is nil", errs.ErrInvalid)
)

func (s *Store) newIndex(primary *Table, ix indexEntry) *Secondary {
	return &Secondary{primary, s.newTable(ix.table, ix.label(primary.name), s.catalog.method, &entry{opts: indexOptions}), ix.name}
}

// Name returns the index's name.
func (ix *Secondary) Name() string { return ix.name }

// SetKeyFunc gives this Store the index's function, which it needs to write the table.
func (ix *Secondary) SetKeyFunc(fn KeyFunc) { ix.primary.store.keyFuncs.Store(ix.entries.id, fn) }

func (ix *Secondary) keyFunc() (KeyFunc, error) {
	stored, _ := ix.primary.store.keyFuncs.Load(ix.entries.id)
	if fn, _ := stored.(KeyFunc); fn != nil {
		return fn, nil
	}
	return nil, fmt.Errorf("%w: table %q has the index %q, and this program cannot write to it without that index's key function; "+
		"give the function to Env.Index, or drop the index", errs.ErrInvalid, ix.primary.name, ix.name)
}

// Indexes returns a table's indexes, in the order of their creation.
func (tx *Tx) Indexes(t *Table) (indexes []*Secondary, err error) {
	err = tx.do(func(w *work) error {
		if t == nil {
			return errNilTable
		}
		u, err := w.use(t, lockmgr.IS)
		if err == nil {
			indexes = slices.Clone(u.indexes)
		}
		return err
	})
	return indexes, err
}

// CreateIndex makes an index over the records that a table has, with the table locked.
func (tx *Tx) CreateIndex(t *Table, name string, fn KeyFunc) (ix *Secondary, err error) {
	if err := tx.usable(); err != nil {
		return nil, err
	}
	if tx.w.private != nil {
		return nil, fmt.Errorf("%w: an index is created in a locking transaction", errs.ErrInvalid)
	}
	err = tx.alter(func(w *work) (err error) {
		ix, err = w.addIndex(t, name, fn)
		return err
	})
	if err != nil {
		return nil, err
	}
	ix.SetKeyFunc(fn)
	tx.Scan(t, nil, nil, func(key, value []byte) bool {
		fresh, err := ix.keysFor(key, value)
		if err == nil {
			err = tx.updateIndex(ix, nil, fresh)
		}
		tx.Doom(err)
		return err == nil
	})
	return ix, tx.err
}

// lockIndexes returns the entry of a table that is about to gain or lose an index.
func (w *work) lockIndexes(t *Table) (*entry, error) {
	if t == nil {
		return nil, errNilTable
	}
	if _, err := w.use(t, lockmgr.IX); err != nil {
		return nil, err
	}
	return w.lockEntry(t, lockmgr.X)
}

func (w *work) addIndex(t *Table, name string, fn KeyFunc) (*Secondary, error) {
	e, err := w.lockIndexes(t)
	switch {
	case err != nil:
		return nil, err
	case name == "" || fn == nil || t.duplicates():
		return nil, fmt.Errorf("%w: an index needs a name, a key function, and a table without duplicates", errs.ErrInvalid)
	case slices.ContainsFunc(e.indexes, func(ix indexEntry) bool { return ix.name == name }):
		return nil, fmt.Errorf("%w: table %q has an index %q", errs.ErrExists, t.name, name)
	case len(name) > maxIndexName || len(e.indexes) == maxIndexes:
		return nil, fmt.Errorf("%w: a table has at most %d indexes, with names of at most %d bytes", errs.ErrTooLarge, maxIndexes, maxIndexName)
	}
	entries, err := w.create(name, &entry{opts: indexOptions, method: w.store.catalog.method.Name()})
	if err != nil {
		return nil, err
	}
	e.indexes = append(e.indexes, indexEntry{entries.id, name})
	return w.store.newIndex(t, indexEntry{entries.id, name}), w.setEntry(t, e.encode(), put)
}

// DropIndex removes an index.
func (tx *Tx) DropIndex(t *Table, name string) error {
	return tx.drop(func(w *work) (*Table, error) {
		e, err := w.lockIndexes(t)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(e.indexes, func(ix indexEntry) bool { return ix.name == name })
		if i < 0 {
			return nil, fmt.Errorf("%w: table %q has no index %q", errs.ErrNotFound, t.name, name)
		}
		entries := &Table{id: e.indexes[i].table, name: name}
		e.indexes = slices.Delete(e.indexes, i, i+1)
		return entries, w.setEntry(t, e.encode(), put)
	})
}

// keysFor returns, sorted, the stored keys that a record has in the index. A nil value
// stands for no record.
func (ix *Secondary) keysFor(key, value []byte) (stored [][]byte, err error) {
	fn, err := ix.keyFunc()
	if err != nil || value == nil {
		return nil, err
	}
	for _, k := range fn(key, value) {
		if err := ix.entries.checkKey(k); err != nil {
			return nil, err
		}
		pair, err := ix.entries.pairKey(k, key)
		if err != nil {
			return nil, err
		}
		stored = append(stored, pair)
	}
	slices.SortFunc(stored, bytes.Compare)
	return slices.CompactFunc(stored, bytes.Equal), nil
}

func (tx *Tx) updateIndex(ix *Secondary, stale, fresh [][]byte) error {
	only := func(these, others [][]byte, how verb) error {
		for _, k := range these {
			if _, both := slices.BinarySearchFunc(others, k, bytes.Compare); !both {
				if err := tx.writeStored(ix.entries, k, nil, how); err != nil {
					return err
				}
			}
		}
		return nil
	}
	if err := only(stale, fresh, remove); err != nil {
		return err
	}
	return only(fresh, stale, put)
}

// writeIndexed runs the key functions first, outside the gate, so that a refusal or a
// panic has changed nothing.
func (tx *Tx) writeIndexed(t *Table, indexes []*Secondary, key, value []byte, how verb) error {
	old, err := tx.GetForUpdate(t, key, nil)
	switch {
	case err != nil && err != t.notFound: //nolint:errorlint // Any other ErrNotFound is about the table.
		return err
	case how == insert && old != nil:
		return t.exists()
	case how == remove:
		value = nil
	}
	keys := make([][2][][]byte, len(indexes))
	for i, ix := range indexes {
		if keys[i][0], err = ix.keysFor(key, old); err == nil {
			keys[i][1], err = ix.keysFor(key, value)
		}
		if err != nil {
			return err
		}
	}
	if err := tx.writeStored(t, t.appendStem(nil, key), value, how); err != nil {
		return err
	}
	for i := 0; i < len(indexes) && tx.err == nil; i++ {
		tx.Doom(tx.updateIndex(indexes[i], keys[i][0], keys[i][1]))
	}
	return tx.err
}

// appendIndexed must write before it knows the key that the functions are to be given.
func (tx *Tx) appendIndexed(t *Table, indexes []*Secondary, value []byte) (number uint64, err error) {
	for _, ix := range indexes {
		if _, err := ix.keyFunc(); err != nil {
			return 0, err
		}
	}
	err = tx.Nested(func() (err error) {
		if number, _, err = tx.append(t, value, true); err != nil {
			return err
		}
		key := bytes.Clone(tx.w.numberKey(number))
		for _, ix := range indexes {
			fresh, err := ix.keysFor(key, value)
			if err == nil {
				err = tx.updateIndex(ix, nil, fresh)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return number, err
}

// ScanIndex yields the records whose index keys are in [from, to), as Scan does, by index
// key and then by their own.
func (tx *Tx) ScanIndex(ix *Secondary, from, to []byte, yield func(key, value []byte) bool) {
	if ix == nil {
		tx.Doom(errNilIndex)
		return
	}
	var value []byte
	tx.Scan(ix.entries, from, to, func(_, key []byte) bool {
		var err error
		if value, err = tx.Get(ix.primary, key, value); errors.Is(err, errs.ErrNotFound) {
			err = ix.mismatch()
		}
		tx.Doom(err)
		return err == nil && yield(key, value)
	})
}

func (ix *Secondary) mismatch() error {
	return fmt.Errorf("%w: the index %q does not match table %q; if its key function has changed, drop it and make it again",
		errs.ErrCorrupt, ix.name, ix.primary.name)
}
