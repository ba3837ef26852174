package access

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/procmgr"
)

// Verify checks the catalog and every table: each page's checksum and arrangement, the
// method's invariants, and that every page has exactly one owner. It returns the first
// flaw of each table that has one.
//
// It takes a shared lock on one table at a time, so it waits for that table's writers,
// prepared ones too, and they for it. An unprotected Store must be left alone meanwhile.
func (s *Store) Verify(ctx context.Context) error {
	if err := s.Ready(ctx); err != nil {
		return err
	}
	var names map[tableID]string
	err := s.whileStill(ctx, s.catalog, func(c *procmgr.Call) (err error) {
		if err := s.verifyTable(c, s.catalog, s.catalogFile(c)); err != nil {
			return err
		}
		names, err = s.verifyCatalog(c)
		return err
	})
	if err != nil {
		return err
	}
	var flaws []error
	for _, id := range slices.Sorted(maps.Keys(names)) {
		err := s.whileStill(ctx, &Table{id: id, name: names[id]}, func(c *procmgr.Call) error {
			r, err := s.newestEntry(c, id)
			if err != nil || !r.live() {
				return err
			}
			t, f, err := s.openStored(c, id, names[id], r.stored)
			if err != nil {
				return err
			}
			return s.verifyTable(c, t, f)
		})
		if errors.Is(err, errs.ErrCorrupt) {
			flaws = append(flaws, fmt.Errorf("table %q: %w", names[id], err))
		} else if err != nil {
			return errors.Join(append(flaws, err)...)
		}
	}
	if len(flaws) > 0 {
		return errors.Join(flaws...)
	}
	return s.verifyIndexes(ctx)
}

func (s *Store) verifyIndexes(ctx context.Context) error {
	return s.readAll(ctx, func(tx *Tx) error {
		return tx.eachTable(func(t *Table) error {
			indexes, err := tx.Indexes(t)
			for i := 0; i < len(indexes) && err == nil; i++ {
				err = tx.verifyIndex(indexes[i])
			}
			return err
		})
	})
}

// whileStill runs fn while neither a transaction nor purge can change a table.
func (s *Store) whileStill(ctx context.Context, t *Table, fn func(*procmgr.Call) error) error {
	var tx Tx
	return tx.Run(ctx, s, TxOptions{ReadOnly: true}, func() error {
		return tx.do(func(w *work) error {
			if w.txn == nil {
				return fn(w.call)
			}
			err := w.underLocks(func() error { return w.lock(t, t.id.whole(), lockmgr.S) })
			if err != nil {
				return err
			}
			w.view = nil // the snapshot is of no use, and may expire
			role := &s.state.garbage.role
			role.Lock(w.call)
			err = fn(w.call)
			role.Unlock(w.call)
			return err
		})
	})
}

// verifyCatalog checks that names, entries and files go together, and returns the names.
func (s *Store) verifyCatalog(c *procmgr.Call) (map[tableID]string, error) {
	names, entries, files := map[tableID]string{}, map[tableID]bool{}, map[bufmgr.FileID]bool{catalogFile: true}
	f := s.catalogFile(c)
	err := f.method.Verify(f, func(v View) error {
		p := v.Page()
		for i := 0; p.Kind() == Leaf && i < p.Len(); i++ {
			key, r := p.Key(i), p.record(i)
			id, isEntry := idOfEntry(key)
			name, named, isName := decodeName(key, r.stored)
			switch {
			case isEntry:
				file, err := s.fileOfGhost(id, r)
				if err != nil {
					return err
				}
				files[file], entries[id] = true, r.live()
				if e, _ := s.decodeEntry(r.stored); r.live() && e != nil {
					for _, ix := range e.indexes {
						names[ix.table] = ix.label(names[id])
					}
				}
			case !r.live() || isPosition(key, r.stored):
			case isName && names[named] == "":
				names[named] = name
			default:
				return f.corrupt(v.no, fmt.Sprintf("the catalog's record %q is malformed", key))
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for id, name := range names {
		if !entries[id] {
			return nil, s.corruptCatalog(fmt.Sprintf("table %q has no entry", name))
		}
	}
	for id, live := range entries {
		if live && names[id] == "" {
			return nil, s.corruptCatalog(fmt.Sprintf("table %d has no name", id))
		}
	}
	found, err := s.cache.Files()
	for _, id := range found {
		if !files[id] {
			return nil, s.cache.Corrupt(bufmgr.PageID{File: id}, "the file belongs to no table")
		}
	}
	return names, err
}

// verifyIndex checks, if this Store has the function, that an index has what it gives.
func (tx *Tx) verifyIndex(ix *Secondary) error {
	if _, err := ix.keyFunc(); err != nil {
		tx.ScanIndex(ix, nil, nil, func(_, _ []byte) bool { return true })
		return tx.err
	}
	balance := 0
	tx.Scan(ix.entries, nil, nil, func(_, _ []byte) bool { balance++; return true })
	tx.Scan(ix.primary, nil, nil, func(key, value []byte) bool {
		stored, err := ix.keysFor(key, value)
		for i := 0; i < len(stored) && err == nil; i++ {
			err = tx.do(func(w *work) error {
				_, err := w.get(ix.entries, stored[i], nil, lockmgr.S)
				return err
			})
		}
		if balance -= len(stored); err != nil && refusal(err) {
			err = ix.mismatch()
		}
		tx.Doom(err)
		return err == nil
	})
	if tx.err == nil && balance != 0 {
		return ix.mismatch()
	}
	return tx.err
}
