package access

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
)

// Append adds a record to a numbered table, after the highest number ever used.
func (tx *Tx) Append(t *Table, value []byte) (number uint64, err error) {
	err = tx.do(func(w *work) error {
		if err := w.checkAppend(t, value); err != nil {
			return err
		}
		u, err := w.use(t, lockmgr.IX)
		if err != nil {
			return err
		}
		if w.private != nil {
			number, err = w.bufferAppend(u, w.fullValue(t, value))
		} else {
			number, err = w.append(u, w.fullValue(t, value))
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return number, nil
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
	stored, now, err := w.storedForm(numberSize, value, ref[:0])
	if err != nil {
		return 0, err
	}
	for f := &w.file; ; {
		end, err := f.tail()
		key := w.numberKey(end.highest + 1)
		var at place
		if err == nil {
			at, err = f.locate(key, end.leaf)
		}
		if err == nil && at.found {
			err = ErrStale
		}
		if err == nil {
			err = w.writeAt(u, at, key, stored, now, extend)
		}
		if !f.again(err) {
			return end.highest + 1, err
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
		end.highest = max(end.highest, numberOf(last.leaf.Page().Key(last.i)))
	}
	switch {
	case !end.meta.Valid() || last.leaf.no != 0 && !last.leaf.Valid():
		return end, ErrStale
	case end.highest == math.MaxUint64:
		return end, fmt.Errorf("%w: the table has used the highest record number", errs.ErrTooLarge)
	}
	return end, nil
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
func (f *File) reserveNumber(floor uint64) (number uint64, err error) {
	for err = ErrStale; f.again(err); {
		var end tail
		if end, err = f.tail(); err != nil {
			continue
		}
		number = max(end.highest, floor) + 1
		err = f.Change(func(a *Action) error {
			m, err := a.Edit(end.meta)
			if err != nil || !f.trailValid(end.meta) {
				return ErrStale
			}
			m.SetAux(number)
			return nil
		})
	}
	return number, err
}
