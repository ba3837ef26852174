package access

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
)

const (
	// caughtUp is how little log must be left for a compaction to lock its table.
	caughtUp = 1 << 20
	// maxChases bounds how often it tries to get there, against faster writers.
	maxChases = 8
)

// Compact copies a table and each of its indexes to a new file with full pages. The old
// files go as soon as no snapshot needs them. Writers wait only at the end of each.
func (s *Store) Compact(ctx context.Context, t *Table) error {
	if err := s.Ready(ctx); err != nil {
		return err
	}
	if s.log == nil {
		return needsProtection("compaction")
	}
	var tx Tx
	var indexes []*Secondary
	err := tx.Run(ctx, s, TxOptions{ReadOnly: true}, func() (err error) {
		indexes, err = tx.Indexes(t)
		return err
	})
	if err == nil {
		err = tx.Run(ctx, s, TxOptions{}, func() error { return tx.compact(t) })
	}
	for i := 0; i < len(indexes) && err == nil; i++ {
		if err = tx.Run(ctx, s, TxOptions{}, func() error { return tx.compact(indexes[i].entries) }); errors.Is(err, errs.ErrNotFound) {
			err = nil // it has been dropped meanwhile
		}
	}
	if err != nil {
		return err
	}
	return s.Checkpoint(ctx)
}

// A compaction copies the newest records, committed or not, without a lock. Then it goes
// through the log, and copies again every key that has changed since it began, rollbacks
// included. The last such pass is under an exclusive lock, so that what it leaves is exact.
// The two tables then exchange files, and the new one is dropped.
//
// The copies need no versions: a snapshot that sees the exchange sees every writer before
// it, and one that does not goes on reading the old file.
type compaction struct {
	tx           *Tx
	table, copy  *Table
	old          *File
	entry, spare *entry
	seen         logmgr.LSN // the log has been gone through up to here
	key, value   []byte
	nearOld      View
}

func (tx *Tx) compact(t *Table) error {
	k := &compaction{tx: tx, table: t}
	if err := tx.alter(k.begin); err != nil {
		return err
	}
	for from, more := []byte(nil), true; more; {
		if err := k.step(func(w *work) (err error) {
			from, more, err = k.copyLeaf(w, from)
			return err
		}); err != nil {
			return err
		}
	}
	for behind, chases := true, 0; behind && chases < maxChases; chases++ {
		if err := k.step(func(w *work) error {
			err := k.catchUp(w)
			behind = w.store.log.End(w.call)-k.seen > caughtUp
			return err
		}); err != nil {
			return err
		}
	}
	return tx.alter(k.finish)
}

func (k *compaction) begin(w *work) (err error) {
	// This keeps out drops, new indexes and other compactions of the table, and Verify.
	if k.entry, err = w.lockEntry(k.table, lockmgr.U); err != nil {
		return err
	}
	k.old = &File{store: w.store, call: w.call, id: k.entry.file, method: k.table.method}
	spare := *k.entry
	spare.indexes, k.spare = nil, &spare
	if k.copy, err = w.create(k.table.name, k.spare); err == nil {
		k.seen = w.store.log.End(w.call)
	}
	return err
}

// step is one passage through the gate, in which all that is written goes to the new file.
func (k *compaction) step(fn func(*work) error) error {
	return k.tx.do(func(w *work) error {
		if err := w.store.recovery.Throttle(w.call); err != nil {
			return err
		}
		failpoint.Hit(failpoint.Compact)
		return w.whileUnseen(func() error { return fn(w) })
	})
}

func (w *work) whileUnseen(fn func() error) error {
	w.unseen = true
	err := fn()
	w.unseen = false
	return err
}

// copyLeaf copies the records of one leaf, from after a key, or from the first if that is nil.
func (k *compaction) copyLeaf(w *work, after []byte) (last []byte, more bool, err error) {
	var at place
	var page Page
	for err = ErrStale; k.old.again(err); {
		if at, err = k.old.ceiling(after, after != nil, k.nearOld); err == nil && at.leaf.no != 0 {
			if page = *at.leaf.Page(); !at.leaf.Valid() {
				err = ErrStale
			}
		}
	}
	if k.nearOld = at.leaf; err != nil || at.leaf.no == 0 {
		return nil, false, err
	}
	for i := at.i(); i < page.Len() && err == nil; i++ {
		if r := page.record(i); r.live() {
			err = k.copyRecord(w, page.Key(i), r)
		}
	}
	if last = nonNil(bytes.Clone(page.Key(page.Len() - 1))); err == nil && after != nil && bytes.Compare(last, after) <= 0 {
		err = k.old.corrupt(at.leaf.no, "its keys are out of order")
	}
	return last, true, err
}

func (k *compaction) copyRecord(w *work, key []byte, r record) (err error) {
	if k.key = append(k.key[:0], key...); !r.live() {
		return w.write(k.copy, k.key, nil, remove)
	}
	value := r.stored
	if r.flags&overflowFlag != 0 {
		if k.value, err = k.old.readChain(r.stored, k.value); errors.Is(err, errChainGone) {
			return nil // its change has been undone, as the log will show
		} else if err != nil {
			return err
		}
		value = k.value
	}
	return w.write(k.copy, k.key, value, put)
}

// catchUp copies the keys that have changed. A change is logged with its page latched, so
// one that is in the log is in the page by the time that can be read.
func (k *compaction) catchUp(w *work) error {
	end := w.store.log.End(w.call)
	var ch change
	var buf []byte
	err := w.reader.Scan(w.call, k.seen, end, func(logged *logmgr.Record) error {
		if logged.Type != changeType && logged.Type != restoreType {
			return nil
		}
		if err := ch.decode(logged); err != nil || ch.page.File != k.old.id {
			return err
		}
		r, at, err := k.old.current(ch.key, buf, k.nearOld)
		if buf, k.nearOld = r.stored, at.leaf; err == nil {
			err = k.copyRecord(w, ch.key, r)
		}
		return errors.Join(err, w.ctx.Err())
	})
	k.seen = end
	return err
}

func (k *compaction) finish(w *work) error {
	if err := w.lock(k.table, k.table.id.whole(), lockmgr.X); err != nil {
		return fmt.Errorf("libtp: finishing a compaction: %w", err)
	}
	if err := w.whileUnseen(func() error { return k.catchUp(w) }); err != nil {
		return err
	}
	if k.table.numbered {
		highest, err := k.old.highestNumber()
		if err == nil {
			err = w.useUpNumbers(k.copy, highest)
		}
		if err != nil {
			return err
		}
	}
	k.entry.file, k.spare.file = k.spare.file, k.entry.file
	if err := w.setEntry(k.table, k.entry.encode(), put); err != nil {
		return err
	}
	if err := w.setEntry(k.copy, k.spare.encode(), put); err != nil {
		return err
	}
	return w.setEntry(k.copy, nil, remove)
}
