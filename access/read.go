package access

import (
	"errors"

	"github.com/libtp/libtp/lockmgr"
)

// Get returns a copy of a key's value, in buf's storage if that is enough.
func (tx *Tx) Get(t *Table, key, buf []byte) ([]byte, error) { return tx.read(t, key, buf, false) }

// GetForUpdate is Get of a key that the transaction will write.
func (tx *Tx) GetForUpdate(t *Table, key, buf []byte) ([]byte, error) {
	return tx.read(t, key, buf, true)
}

func (tx *Tx) read(t *Table, key, buf []byte, forUpdate bool) (value []byte, err error) {
	if t.duplicates() {
		return tx.firstValue(t, key, buf, forUpdate)
	}
	err = tx.do(func(w *work) (err error) {
		mode := w.readMode
		if forUpdate {
			mode, err = lockmgr.X, w.writable()
		}
		if err == nil {
			err = t.checkKey(key)
		}
		if err == nil {
			value, err = w.get(t, w.storedKey(t, key), buf, mode)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return value, nil
}

func intentFor(mode lockmgr.Mode) lockmgr.Mode {
	if mode == lockmgr.S {
		return lockmgr.IS
	}
	return lockmgr.IX
}

func (w *work) get(t *Table, key, buf []byte, mode lockmgr.Mode) ([]byte, error) {
	u, err := w.use(t, intentFor(mode))
	if err != nil {
		return nil, err
	}
	if w.private != nil {
		if own, ok := w.private.get(t.id, key); ok {
			if own.Deleted {
				return nil, t.notFound
			}
			return nonNil(append(buf[:0], own.Value...)), nil
		}
		if err := w.noteRead(t.id, key, mode == lockmgr.X); err != nil {
			return nil, err
		}
	}
	at, err := w.locateLocked(u, key, mode)
	if u.near = at.leaf; at.found {
		if value, ok := at.leaf.Page().plainValue(at.i(), w.settled()); ok {
			if value = append(buf[:0], value...); at.leaf.Valid() {
				return nonNil(value), nil
			}
		}
	} else if err != nil && !w.file.again(err) {
		return nil, err
	}
	return w.getAny(u, key, buf)
}

// getAny reads a record that may be absent, large, or too new.
func (w *work) getAny(u *use, key, buf []byte) ([]byte, error) {
	for {
		r, at, err := w.file.current(key, buf, u.near)
		if u.near = at.leaf; err != nil {
			return nil, err
		}
		if w.altering != nil {
			if err := w.altering.check(u, r); err != nil {
				return nil, err
			}
		}
		value, live, err := w.valueOf(key, r)
		switch {
		case w.raced(err):
		case err != nil:
			return nil, err
		case !live:
			return nil, u.notFound
		default:
			return value, nil
		}
	}
}

// valueOf returns the value that the transaction sees, given a copy of the newest
// record, whose storage it uses.
func (w *work) valueOf(key []byte, r record) (value []byte, live bool, err error) {
	if r, err = w.rewind(key, r); err != nil || !r.live() {
		return nil, false, err
	}
	if r.flags&overflowFlag == 0 {
		return nonNil(r.stored), true, nil
	}
	value, err = w.file.readChain(r.stored, r.stored)
	if errors.Is(err, errChainGone) && w.txn != nil {
		err = w.file.corrupt(metaPage, "a record refers to a large value that has been freed")
	}
	return value, true, err
}

// raced reports whether an unprotected read lost a large value to a writer, and should
// be tried again. Damage looks the same, so there is a limit.
func (w *work) raced(err error) bool {
	if err == nil || !errors.Is(err, errChainGone) {
		w.races = 0
		return false
	}
	w.races++
	return w.races < maxRaces
}

const maxRaces = 1000
