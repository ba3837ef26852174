package access

import (
	"context"
	"errors"

	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/lockmgr"
)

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
		return w.write(l.store.catalog, nameKey(like.name), t.id.encode(), insert)
	})
	return t, err
}
