package access

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
)

// A SalvagedTable is what has become of one table.
type SalvagedTable struct {
	// Name is the table's, or is made from its file's if that is lost.
	Name    string
	Records int64
	// DamagedPages could not be read. Records may have been in them. If the file's meta page is
	// among them, so are the pages that were never used.
	DamagedPages int64
	// LostValues counts the records that were left out because their large value is damaged.
	LostValues int64
	// Note says what else the reader should know.
	Note string
}

// A salvager reads a snapshot. It goes through a table by key if it can, and else page by
// page, which needs no index page or link to be sound.
type salvager struct {
	loader
	source *Store
	reader *Tx

	names     map[tableID]string
	entries   map[tableID][]byte
	sequences map[string][]byte
	report    []SalvagedTable
}

// SalvageTo copies what can be read to an empty Store that nobody else uses. Indexes are
// left out, since they would not match a table that has lost records.
// If the Store is rebuilt meanwhile, it fails with ErrRestarted.
func (s *Store) SalvageTo(ctx context.Context, empty *Store) ([]SalvagedTable, error) {
	v := &salvager{
		loader: loader{ctx: ctx, store: empty}, source: s,
		names: map[tableID]string{}, entries: map[tableID][]byte{}, sequences: map[string][]byte{},
	}
	err := s.readOnce(ctx, "salvaging", func(tx *Tx) error {
		v.reader = tx
		return v.run()
	})
	return v.report, v.end(err)
}

func (v *salvager) run() error {
	catalog := SalvagedTable{Name: "the catalog"}
	if err := v.read(v.source.catalog, catalogFile, &catalog, v.noteCatalog); err != nil {
		return err
	}
	claimed := map[bufmgr.FileID]bool{catalogFile: true}
	indexes := map[tableID]bool{}
	for _, id := range slices.Sorted(maps.Keys(v.entries)) {
		if e, err := v.source.decodeEntry(v.entries[id]); err == nil {
			claimed[e.file] = true
			for _, ix := range e.indexes {
				indexes[ix.table] = true
			}
		} else {
			delete(v.entries, id)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(v.entries)) {
		if !indexes[id] {
			if err := v.table(id); err != nil {
				return err
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(v.sequences)) {
		if err := v.write(v.store.catalog, []byte(key), v.sequences[key], put); err != nil {
			return err
		}
	}
	if catalog.DamagedPages == 0 {
		return nil // any other file is one that was dropped
	}
	v.report = append(v.report, catalog)
	files, err := v.source.cache.Files()
	for i := 0; i < len(files) && err == nil; i++ {
		if !claimed[files[i]] {
			err = v.orphan(files[i])
		}
	}
	return err
}

func (v *salvager) noteCatalog(key, value []byte) error {
	id, isEntry := idOfEntry(key)
	name, named, isName := decodeName(key, value)
	switch {
	case isEntry:
		v.entries[id] = bytes.Clone(value)
	case isName:
		v.names[named] = name
	case isPosition(key, value):
		v.sequences[string(key)] = bytes.Clone(value)
	}
	return nil
}

func lostName(file bufmgr.FileID) string { return "salvaged-" + file.Name() }

func (v *salvager) table(id tableID) error {
	result := SalvagedTable{Name: v.names[id]}
	t, e, err := v.source.tableFrom(id, result.Name, v.entries[id])
	if err != nil {
		return err
	}
	if result.Name == "" {
		t.name, result.Name, result.Note = lostName(e.file), lostName(e.file), "Its name is lost."
	}
	for _, ix := range e.indexes {
		result.Note += fmt.Sprintf(" Its index %q must be made again.", ix.name)
	}
	return v.copy(t, e.file, result)
}

func (v *salvager) orphan(file bufmgr.FileID) error {
	t := v.source.newTable(0, lostName(file), v.source.catalog.method, new(entry)) // no entry has this id
	return v.copy(t, file, SalvagedTable{Name: t.name, Note: "Its entry is lost, so it has the keys as they were stored. " +
		"It may be an index, or a table that was dropped."})
}

func (v *salvager) copy(t *Table, file bufmgr.FileID, result SalvagedTable) error {
	copied, err := v.create(t, nil, true)
	if err != nil {
		return err
	}
	err = v.read(t, file, &result, func(key, value []byte) error {
		if _, _, ok := t.split(key, nil); !ok || t.numbered && (numberOf(key) == 0 || t.length != 0 && len(value) != t.length) {
			return nil
		}
		switch err := v.write(copied, key, value, insert); {
		case err == nil:
			result.Records++
		case !errors.Is(err, errs.ErrExists):
			return err
		}
		return nil
	})
	if err == nil {
		if err = v.copyNumbers(v.reader, t, copied); v.damage(err) || t.numbered && result.DamagedPages > 0 && err == nil {
			result.Note, err = result.Note+" Append may give out the numbers of lost records again.", nil
		}
	}
	result.Note = string(bytes.TrimSpace([]byte(result.Note)))
	v.report = append(v.report, result)
	return err
}

func unreadable(err error) bool {
	return errors.Is(err, errs.ErrCorrupt) || errors.Is(err, syscall.EIO)
}

// damage reports whether an error is the source's damage, and if so lets the reading go on.
func (v *salvager) damage(err error) bool {
	if !unreadable(err) && !errors.Is(err, errs.ErrNotFound) && !errors.Is(err, errChainGone) || v.tx.err != nil {
		return false
	}
	v.reader.err = nil
	return true
}

// read yields a table's records, some of them twice.
func (v *salvager) read(t *Table, file bufmgr.FileID, result *SalvagedTable, yield func(key, value []byte) error) error {
	if err := v.reader.scanStored(t, yield); !v.damage(err) {
		return err
	}
	// A split or a merge may move records to a page that has been passed. Both change the meta
	// page, so the pages are then read again with the writers kept out. That leaves only purge,
	// which has no work from after the snapshot.
	for last, read := logmgr.LSN(0), false; ; read = true {
		pages, changed, err := v.pageLimit(file)
		switch {
		case v.damage(err):
			result.DamagedPages++
			result.Note += " " + err.Error()
			return nil
		case err != nil || read && changed == last:
			return err
		case read && v.source.log != nil:
			err = v.reader.do(func(w *work) error {
				return w.underLocks(func() error { return w.lock(t, t.id.whole(), lockmgr.S) })
			})
		}
		last, result.DamagedPages, result.LostValues = changed, 0, 0
		for no := Root; no < pages && err == nil; no++ {
			err = v.readPage(file, no, result, yield)
		}
		if err != nil {
			return err
		}
	}
}

// pageLimit returns the limit of the pages in use or, failing that, of those in the file. It
// also returns when a page was last allocated or freed.
func (v *salvager) pageLimit(file bufmgr.FileID) (limit PageNo, changed logmgr.LSN, err error) {
	err = v.reader.do(func(w *work) error {
		if limit, err = w.store.cache.FileSize(w.call, file); err != nil {
			return err
		}
		view, err := (&File{store: w.store, call: w.call, id: file}).Inspect(metaPage)
		if err == nil && view.Page().Kind() == metaKind {
			// A file that is cut short has lost the pages up to the limit.
			limit, changed = min(meta{view.Page()}.limit(), limit+1<<20), view.view.Page().LSN()
		}
		if unreadable(err) {
			return nil
		}
		return err
	})
	return limit, changed, err
}

func (v *salvager) readPage(file bufmgr.FileID, no PageNo, result *SalvagedTable, yield func(key, value []byte) error) error {
	var page *Page
	err := v.reader.do(func(w *work) error {
		w.file.id = file
		view, err := w.file.Inspect(no)
		if err == nil {
			page = view.Page()
		}
		return err
	})
	if v.damage(err) {
		result.DamagedPages++
		return nil
	}
	for i := 0; err == nil && page.Kind() == Leaf && i < page.Len(); i++ {
		var value []byte
		var live bool
		err = v.reader.do(func(w *work) (err error) {
			r := page.record(i)
			w.file.id, r.stored = file, bytes.Clone(r.stored)
			value, live, err = w.valueOf(page.Key(i), r)
			return err
		})
		if v.damage(err) {
			result.LostValues, err = result.LostValues+1, nil
		} else if err == nil && live {
			err = yield(page.Key(i), value)
		}
	}
	return err
}
