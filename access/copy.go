package access

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
)

// readAll runs fn on a snapshot that lasts for as long as that takes.
func (s *Store) readAll(ctx context.Context, fn func(*Tx) error) error {
	var tx Tx
	return tx.Run(ctx, s, TxOptions{ReadOnly: true}, func() error {
		if err := tx.do(func(w *work) error {
			if w.txn != nil {
				w.txn.KeepSnapshot(w.call)
			}
			return nil
		}); err != nil {
			return err
		}
		return fn(&tx)
	})
}

// readOnce is readAll for work that cannot begin again. If the Store is rebuilt meanwhile, it
// fails with ErrRestarted.
func (s *Store) readOnce(ctx context.Context, doing string, fn func(*Tx) error) error {
	runs := 0
	err := s.readAll(ctx, func(tx *Tx) error {
		if runs++; runs > 1 {
			return nil
		}
		return fn(tx)
	})
	if runs > 1 {
		err = errors.Join(err, fmt.Errorf("libtp: %s: %w", doing, errs.ErrRestarted))
	}
	return err
}

// eachTable calls fn with every table that has a name, until it fails.
func (tx *Tx) eachTable(fn func(*Table) error) error {
	names, err := tx.Tables()
	for i := 0; i < len(names) && err == nil; i++ {
		var t *Table
		if t, err = tx.OpenTable(names[i]); err == nil {
			err = fn(t)
		}
	}
	return err
}

// scanStored is Scan of all of a table's records as they are stored.
func (tx *Tx) scanStored(t *Table, yield func(key, value []byte) error) error {
	c := tx.startScan(t, nil, nil)
	c.stored = true
	for more := c.step(); more; more = c.stepFromRecord(true) {
		if err := yield(c.key, c.value); err != nil {
			return err
		}
	}
	return tx.err
}

// CopyTo copies all that one snapshot sees to an empty Store that nobody else uses.
// If the Store is rebuilt meanwhile, it fails with ErrRestarted.
func (s *Store) CopyTo(ctx context.Context, empty *Store) error {
	l := loader{ctx: ctx, store: empty}
	return l.end(s.readOnce(ctx, "copying", func(tx *Tx) error {
		if err := tx.eachTable(func(t *Table) error { return l.copyWithIndexes(tx, t) }); err != nil {
			return err
		}
		return tx.scanStored(s.catalog, func(key, value []byte) error {
			if !bytes.HasPrefix(key, []byte{sequenceTag}) {
				return nil
			}
			return l.write(empty.catalog, key, value, put)
		})
	}))
}

func (l *loader) copyWithIndexes(tx *Tx, t *Table) error {
	indexes, err := tx.Indexes(t)
	if err != nil {
		return err
	}
	var entries []indexEntry
	for _, ix := range indexes {
		copied, err := l.copyTable(tx, ix.entries, nil, false)
		if err != nil {
			return err
		}
		entries = append(entries, indexEntry{copied.id, ix.name})
	}
	_, err = l.copyTable(tx, t, entries, true)
	return err
}

func (l *loader) copyTable(tx *Tx, t *Table, indexes []indexEntry, named bool) (*Table, error) {
	copied, err := l.create(t, indexes, named)
	if err != nil {
		return nil, err
	}
	if err := tx.scanStored(t, func(key, value []byte) error { return l.write(copied, key, value, put) }); err != nil {
		return nil, err
	}
	return copied, l.copyNumbers(tx, t, copied)
}

// copyNumbers keeps the copy of a table from giving out a number that the original has.
func (l *loader) copyNumbers(tx *Tx, t, copied *Table) error {
	if !t.numbered {
		return nil
	}
	var highest uint64
	err := tx.do(func(w *work) (err error) {
		if _, err = w.use(t, lockmgr.IS); err == nil {
			highest, err = w.file.highestNumber()
		}
		return err
	})
	if err != nil {
		return err
	}
	return l.do(0, func(w *work) error { return w.useUpNumbers(copied, highest) })
}
