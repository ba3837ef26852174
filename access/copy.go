package access

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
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

// A loader fills a Store that nobody else uses, and that is worthless unless all goes well.
// It commits as it goes, to keep the log short.
type loader struct {
	ctx   context.Context
	store *Store
	tx    Tx
	size  int // written in this transaction
}

const loaderBatch = 4 << 20

func (l *loader) do(size int, fn func(*work) error) error {
	if l.size += size + itemOverhead; l.size > loaderBatch {
		if err := l.commit(); err != nil {
			return err
		}
		failpoint.Hit(failpoint.Backup)
	}
	if l.tx.w == nil {
		if err := l.tx.Begin(l.ctx, l.store, TxOptions{}); err != nil {
			return err
		}
	}
	return l.tx.do(fn)
}

func (l *loader) commit() error {
	if l.size = 0; l.tx.w == nil {
		return nil
	}
	return l.tx.Commit()
}

// end commits what is left, or gives up because of err.
func (l *loader) end(err error) error {
	if err != nil {
		return errors.Join(err, l.tx.Rollback())
	}
	return l.commit()
}

func (l *loader) write(t *Table, key, value []byte, how verb) error {
	return l.do(len(key)+len(value), func(w *work) error {
		if w.owner != nil && w.owner.WholeMode(lockmgr.Space(t.id)) != lockmgr.X {
			if err := w.lock(t, t.id.whole(), lockmgr.X); err != nil {
				return err
			}
		}
		return w.write(t, key, value, how)
	})
}

// create makes a table like another Store's, and gives it a name unless it is an index.
func (l *loader) create(like *Table, indexes []indexEntry, named bool) (t *Table, err error) {
	e, err := l.store.entryFor(like.method, like.opts)
	if err != nil {
		return nil, err
	}
	if e.indexes = indexes; like.secret != nil {
		e.secret = *like.secret
	}
	err = l.do(0, func(w *work) (err error) {
		if t, err = w.create(like.name, e); err != nil || !named {
			return err
		}
		return w.write(l.store.catalog, append([]byte{nameTag}, like.name...), le.AppendUint32(nil, uint32(t.id)), insert)
	})
	return t, err
}

// CopyTo copies all that one snapshot sees to an empty Store that nobody else uses.
// If the Store is rebuilt meanwhile, it fails with ErrRestarted.
func (s *Store) CopyTo(ctx context.Context, empty *Store) error {
	l, begun := loader{ctx: ctx, store: empty}, false
	var restarted error
	err := s.readAll(ctx, func(tx *Tx) error {
		if begun {
			restarted = fmt.Errorf("libtp: copying: %w", errs.ErrRestarted)
			return nil
		}
		begun = true
		err := tx.eachTable(func(t *Table) error { return l.copyWithIndexes(tx, t) })
		if err != nil {
			return err
		}
		return tx.scanStored(s.catalog, func(key, value []byte) error {
			if !bytes.HasPrefix(key, []byte{sequenceTag}) {
				return nil
			}
			return l.write(empty.catalog, key, value, put)
		})
	})
	return l.end(errors.Join(err, restarted))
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
