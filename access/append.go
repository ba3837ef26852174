package access

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
)

// Append adds a record to a numbered table, after the highest number ever used.
func (tx *Tx) Append(t *Table, value []byte) (uint64, error) {
	number, indexes, err := tx.append(t, value, false)
	if err == nil && len(indexes) > 0 {
		number, err = tx.appendIndexed(t, indexes, t.pad([]byte{}, value))
	}
	if err != nil {
		return 0, err
	}
	return number, nil
}

// append only returns the table's indexes, if it has any and they are not seen to.
func (tx *Tx) append(t *Table, value []byte, seenTo bool) (number uint64, indexes []*Secondary, err error) {
	err = tx.do(func(w *work) error {
		if err := w.checkAppend(t, value); err != nil {
			return err
		}
		switch u, err := w.use(t, lockmgr.IX); {
		case err != nil:
			return err
		case len(u.indexes) > 0 && !seenTo:
			indexes = u.indexes
			return nil
		case w.private != nil:
			number, err = w.bufferAppend(u, w.fullValue(t, value, extend))
			return err
		default:
			number, err = w.append(u, w.fullValue(t, value, extend))
			return err
		}
	})
	return number, indexes, err
}

func (w *work) checkAppend(t *Table, value []byte) error {
	if err := w.writable(); err != nil {
		return err
	}
	if t == nil {
		return t.checkKey(nil)
	}
	if !t.numbered {
		return fmt.Errorf("%w: Append needs numbered records, and table %q is %s", errs.ErrInvalid, t.name, describe(t.method))
	}
	return t.checkValue(value)
}

func (w *work) numberKey(number uint64) []byte {
	w.key = binary.BigEndian.AppendUint64(w.key[:0], number)
	return w.key
}

// append takes the number from the last record, so no counter is locked or logged.
// Appenders meet only at the last page's latch.
func (w *work) append(u *use, value []byte) (uint64, error) {
	var ref [chainRefSize]byte
	if !inline(numberSize, len(value)) {
		// A refusal must come before anything is logged.
		highest, err := w.file.highestNumber()
		if err == nil {
			_, err = numberAfter(highest)
		}
		if err != nil {
			return 0, err
		}
	}
	stored, now, err := w.storedForm(numberSize, value, ref[:0])
	if err != nil {
		return 0, err
	}
	for f := &w.file; ; {
		end, err := f.tail()
		var number uint64
		if err == nil {
			number, err = numberAfter(end.highest)
		}
		key := w.numberKey(number)
		var at place
		if err == nil {
			at, err = f.locate(key, end.leaf)
		}
		if err == nil && at.found {
			if err = ErrStale; at.leaf.Valid() && f.trailValid(View{}) {
				err = f.corrupt(at.leaf.no, "it has a record after the table's last")
			}
		}
		if err == nil {
			err = w.writeAt(u, at, key, stored, now, extend)
		}
		if !f.again(err) {
			return number, w.afterWrite(u, key, stored, now, err)
		}
	}
}

// A tail is the end of a numbered table.
type tail struct {
	highest    uint64 // number ever used
	leaf, meta View
}

// tail starts a trail, which says for how long the result is true. Purge and
// optimistic appenders note in the meta page the numbers that no leaf shows.
func (f *File) tail() (end tail, err error) {
	f.startTrail()
	if end.meta, err = f.read(metaPage); err != nil {
		return end, err
	}
	last, err := f.floor(nil, View{})
	if err != nil {
		return end, err
	}
	end.highest, end.leaf = end.meta.Page().Aux(), last.leaf
	if last.leaf.no != 0 {
		end.highest = max(end.highest, numberOf(last.leaf.Page().Key(last.i())))
	}
	if !end.meta.Valid() || last.leaf.no != 0 && !last.leaf.Valid() {
		err = ErrStale
	}
	return end, err
}

// numberAfter returns the number that an append gets.
func numberAfter(highest uint64) (uint64, error) {
	if highest == math.MaxUint64 {
		return 0, fmt.Errorf("%w: the table has used the highest record number", errs.ErrTooLarge)
	}
	return highest + 1, nil
}

func (f *File) highestNumber() (uint64, error) {
	for {
		if end, err := f.tail(); !f.again(err) {
			return end.highest, err
		}
	}
}

func numberOf(key []byte) uint64 {
	if len(key) != numberSize {
		return 0
	}
	return binary.BigEndian.Uint64(key)
}

// reserveNumber takes the next number that is above floor out of use.
func (w *work) reserveNumber(floor uint64) (number uint64, err error) {
	f := &w.file
	for err = ErrStale; f.again(err); {
		var end tail
		if end, err = f.tail(); err == nil {
			number, err = numberAfter(max(end.highest, floor))
		}
		if err != nil {
			continue
		}
		err = f.Change(func(a *Action) error {
			m, err := a.Edit(end.meta)
			if err != nil || !f.trailValid(end.meta) {
				return ErrStale
			}
			if m.SetAux(number); w.view == nil {
				return nil
			}
			// Only the snapshot keeps the file. Once purge has planned its removal, a restart
			// could not redo a change of it.
			return w.txn.CheckSnapshot(w.call)
		})
	}
	return number, err
}

// useUpNumbers sees to it that a table gives out no number up to the given one.
func (w *work) useUpNumbers(t *Table, upTo uint64) error {
	if _, err := w.use(t, lockmgr.IX); err != nil {
		return err
	}
	highest, err := w.file.highestNumber()
	if err == nil && highest < upTo {
		_, err = w.reserveNumber(upTo - 1)
	}
	return err
}
