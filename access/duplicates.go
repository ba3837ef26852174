package access

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
)

// Each of a key's values is a record of its own, so what is done to a key is done by a
// cursor over its stem, under the locks and versions that any scan has.

// Values yields a key's values in their order, as Scan does.
func (tx *Tx) Values(t *Table, key []byte, yield func(value []byte) bool) {
	tx.walkKey(t, key, func(c *Cursor) bool { return yield(c.value) })
}

func (tx *Tx) walkKey(t *Table, key []byte, visit func(*Cursor) bool) {
	if err := t.checkKey(key); err != nil {
		tx.Doom(err)
		return
	}
	stem := t.appendStem(nil, key)
	tx.walk(t, stem, t.stemEnd(stem), visit)
}

// claimKey queues those who are about to read a key's values and then change them, who
// would otherwise deadlock. With duplicates it locks a key that no record has, and so stops
// nobody else.
func (tx *Tx) claimKey(t *Table, key []byte) error {
	return tx.do(func(w *work) error {
		if _, err := w.checkWrite(t, key, nil, remove); err != nil {
			return err
		}
		stored := w.storedKey(t, key)
		if t.duplicates() {
			stored = t.stemEnd(stored)
		}
		return w.lockKey(t, stored, lockmgr.X)
	})
}

func (tx *Tx) firstValue(t *Table, key, buf []byte, forUpdate bool) (value []byte, err error) {
	if err = tx.usable(); err == nil {
		err = t.checkKey(key)
	}
	if err == nil && forUpdate {
		err = tx.claimKey(t, key)
	}
	if err != nil {
		return nil, err
	}
	var stored []byte
	tx.walkKey(t, key, func(c *Cursor) bool {
		value, stored = nonNil(append(buf[:0], c.value...)), bytes.Clone(c.at)
		return false
	})
	switch {
	case tx.err != nil:
		return nil, tx.err
	case stored == nil && forUpdate && tx.w.private != nil && !tx.w.validatesReads():
		// No record stands for the key, so a rival's value shows only in its range.
		stem := t.appendStem(nil, key)
		err = tx.do(func(w *work) error { return w.addSpan(span{Table: t.id, From: stem, To: t.stemEnd(stem)}) })
		return nil, cmp.Or(err, t.notFound)
	case stored == nil:
		return nil, t.notFound
	case forUpdate && tx.w.private != nil:
		err = tx.do(func(w *work) error { return w.noteRead(t.id, stored, true) })
	}
	return value, err
}

func (tx *Tx) writeDuplicate(t *Table, key, value []byte, how verb) error {
	if how == remove {
		return tx.deleteValues(t, key, func([]byte) (match, more bool) { return true, true })
	}
	if how == insert {
		if _, err := tx.firstValue(t, key, nil, true); err == nil {
			return t.exists()
		} else if err != t.notFound { //nolint:errorlint // Any other ErrNotFound is about the table.
			return err
		}
	}
	if t.opts.Duplicates == SortedDuplicates {
		stored, err := t.pairKey(key, value)
		if err != nil {
			return err
		}
		return tx.writeStored(t, stored, nil, put)
	}
	stored, err := tx.nextDuplicate(t, key)
	if err != nil {
		return err
	}
	return tx.writeStored(t, stored, value, put)
}

// nextDuplicate returns a stored key that comes after all of a key's values.
func (tx *Tx) nextDuplicate(t *Table, key []byte) ([]byte, error) {
	if err := tx.claimKey(t, key); err != nil {
		return nil, err
	}
	stem, count := t.appendStem(nil, key), uint64(0)
	c := tx.takeCursor(t)
	c.start = append(c.start[:0], stem...)
	if c.restart(false, t.stemEnd(stem), true, 1); c.step() {
		count = numberOf(c.at[len(stem):])
	}
	tx.returnCursor(c)
	if tx.err != nil {
		return nil, tx.err
	}
	// A cursor may stand where a deleted value was, and must find the new one ahead of it.
	return binary.BigEndian.AppendUint64(stem, max(count, tx.w.deletedCount)+1), nil
}

// deleteValues deletes those of a key's values that choose says match.
func (tx *Tx) deleteValues(t *Table, key []byte, choose func(value []byte) (match, more bool)) error {
	if err := tx.claimKey(t, key); err != nil {
		return err
	}
	var err error
	deleted := false
	tx.walkKey(t, key, func(c *Cursor) bool {
		match, more := choose(c.value)
		if match {
			if err = c.Delete(); deleted {
				tx.Doom(err) // it is too late to refuse
			}
			deleted = true
		}
		return more && err == nil
	})
	return cmp.Or(tx.err, err)
}

// DeletePair removes one of a key's values, if it is there: the first that is equal.
func (tx *Tx) DeletePair(t *Table, key, value []byte) error {
	if err := tx.do(func(w *work) error {
		_, err := w.checkWrite(t, key, nil, remove)
		return err
	}); err != nil {
		return err
	}
	if t.opts.Duplicates != SortedDuplicates {
		value := t.pad(nil, value)
		return tx.deleteValues(t, key, func(v []byte) (match, more bool) { return bytes.Equal(v, value), !bytes.Equal(v, value) })
	}
	stored, err := t.pairKey(key, value)
	if err != nil {
		return nil //nolint:nilerr // A pair that cannot be stored is not there.
	}
	return tx.writeStored(t, stored, nil, remove)
}

// NextValue moves to the current key's next value. If there is none the cursor stays, so
// that Next leads to the next key, but has no Key or Value until it moves.
func (c *Cursor) NextValue() bool { return c.stepWithinKey(true) }

// PrevValue is NextValue in the other direction.
func (c *Cursor) PrevValue() bool { return c.stepWithinKey(false) }

func (c *Cursor) stepWithinKey(forward bool) bool {
	if c.position != onRecord {
		return false
	}
	c.start = append(c.start[:0], c.at[:c.stem]...)
	c.limit = c.table.stemEnd(c.start)
	// The rows that it has may go beyond the key, and so may those that it wants later.
	c.restart(forward, c.at, true, 1)
	moved := c.step()
	if c.start, c.limit = c.start[:0], nil; c.err == nil {
		c.position = onRecord
		c.restart(forward, c.at, true, 1)
	}
	return moved
}

// NextKey moves to the first value of the next key.
func (c *Cursor) NextKey() bool {
	if c.position != onRecord || !c.table.duplicates() {
		return c.Next()
	}
	c.restart(true, c.table.stemEnd(c.at[:c.stem]), false, 1)
	return c.step()
}

// SeekValue moves to the first of a key's sorted values that is at or after value. If there
// is none, the cursor is after the last record.
func (c *Cursor) SeekValue(key, value []byte) bool {
	if c.table == nil || c.table.opts.Duplicates != SortedDuplicates {
		c.position, c.key, c.value = nowhere, nil, nil
		c.fail(fmt.Errorf("%w: SeekValue needs a table with sorted duplicates", errs.ErrInvalid))
		return false
	}
	stem := c.table.appendStem(nil, key)
	return c.seekBefore(append(stem, value...), c.table.stemEnd(stem))
}

// seekBefore moves to the first record in [from, limit).
func (c *Cursor) seekBefore(from, limit []byte) bool {
	c.limit = limit
	c.restart(true, from, false, 1)
	found := c.step()
	if c.limit = nil; found {
		c.restart(true, c.at, true, 1)
	}
	return found
}
