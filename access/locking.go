package access

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp/lockmgr"
)

func (w *work) lock(t *Table, name lockmgr.Name, mode lockmgr.Mode) error {
	if err := w.owner.Lock(w.call, name, mode); err != nil {
		return fmt.Errorf("table %q: %w", t.name, err)
	}
	return nil
}

// lockKey locks a key, if the transaction takes locks.
func (w *work) lockKey(t *Table, key []byte, mode lockmgr.Mode) error {
	if w.owner == nil {
		return nil
	}
	return w.lockName(t, t.id.key(key), mode)
}

// locateLocked is lockKey and then locate. It does them the other way round, so that their
// waits for memory overlap. That is the same, since the caller validates the leaf last.
func (w *work) locateLocked(u *use, key []byte, mode lockmgr.Mode) (place, error) {
	if w.owner == nil {
		at, err := w.file.locate(key, u.near)
		if at.found {
			at.leaf.Page().prefetchCell(at.i(), true)
		}
		return at, err
	}
	name := u.id.key(key)
	if name == w.exclusive {
		return w.file.locate(key, u.near)
	}
	w.owner.Prefetch(w.call, name)
	at, err := w.file.locate(key, u.near)
	if err == nil && at.leaf.no != 0 {
		at.leaf.Page().prefetchCell(at.i(), at.found)
	} else if err == nil || errors.Is(err, ErrStale) {
		err = ErrStale // there is no leaf to validate
	} else {
		return at, err
	}
	if lockErr := w.lockName(u.Table, name, mode); lockErr != nil {
		return place{}, lockErr
	}
	return at, err
}

func (w *work) lockName(t *Table, name lockmgr.Name, mode lockmgr.Mode) error {
	if name == w.exclusive {
		return nil
	}
	err := w.lock(t, name, mode)
	if err == nil && mode == lockmgr.X {
		w.exclusive = name
	}
	return err
}

// underLocks runs fn as a locking transaction would, on the newest records.
func (w *work) underLocks(fn func() error) (err error) {
	if w.view == nil {
		return fn()
	}
	view, private := w.view, w.private
	if w.owner, err = w.txn.Locks(w.call); err != nil {
		return err
	}
	w.view, w.private, w.uses = nil, nil, w.uses[:0]
	defer func() { w.view, w.private, w.owner, w.uses = view, private, nil, w.uses[:0] }()
	return fn()
}
