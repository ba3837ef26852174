package access

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/procmgr"
)

// A turn is where the transactions with some numbers wait, so that a commit wakes its
// successor and few others.
type turn struct {
	changes atomic.Uint32
	signal  procmgr.Signal
}

const turnCount = 256

func (s *Store) turnOf(key []byte, number uint64) *turn {
	return &s.state.turns[(uint64(seal.Checksum(0, key))+number)%turnCount]
}

func (t *turn) wake(c *procmgr.Call) {
	t.changes.Add(1)
	t.signal.Wake(c)
}

func (s *Store) wakeAllTurns(c *procmgr.Call) {
	for i := range s.state.turns {
		s.state.turns[i].wake(c)
	}
}

// speculating reports whether this is an ordered transaction that began ahead of its turn.
func (w *work) speculating() bool { return w.opts.Ordered && w.private != nil }

func (w *work) decodePosition(value []byte) (uint64, error) {
	if len(value) != 8 {
		return 0, w.store.corruptCatalog("a sequence's position is malformed")
	}
	return le.Uint64(value), nil
}

// position reads a sequence's position as any other record.
func (w *work) position(key []byte, mode lockmgr.Mode) (uint64, error) {
	value, err := w.get(w.store.catalog, key, nil, mode)
	if errors.Is(err, errs.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return w.decodePosition(value)
}

// glimpse reads a position without a lock, so it may yet be undone.
func (w *work) glimpse(key []byte) (uint64, error) {
	r, _, err := w.store.catalogFile(w.call).current(key, nil, View{})
	if err != nil || !r.live() {
		return 0, err
	}
	return w.decodePosition(r.stored)
}

// awaitTurn waits, holding nothing, until the predecessor seems to have committed.
func (w *work) awaitTurn(key []byte) error {
	t := w.store.turnOf(key, w.opts.Number)
	for {
		seen := t.changes.Load()
		if at, err := w.glimpse(key); err != nil || at >= w.opts.Number-1 {
			return err
		}
		if err := t.signal.Wait(w.call, 0, func() bool { return t.changes.Load() != seen }); err != nil {
			return fmt.Errorf("libtp: waiting for number %d of sequence %q: %w", w.opts.Number-1, w.opts.Sequence, err)
		}
	}
}

// lockTurn locks the position, and reports whether it is the transaction's turn.
func (w *work) lockTurn(key []byte, mode lockmgr.Mode) (bool, error) {
	at, err := w.position(key, mode)
	if err == nil && at >= w.opts.Number {
		err = fmt.Errorf("%w: number %d of sequence %q, which has reached %d", errs.ErrExists, w.opts.Number, w.opts.Sequence, at)
	}
	return err == nil && at == w.opts.Number-1, err
}

// startInOrder reports whether the transaction's turn has come, so that it can take
// locks without delaying an earlier one. With wait it sees to that.
func (w *work) startInOrder(wait bool) (bool, error) {
	key, err := sequenceKey(w.opts.Sequence)
	if err != nil {
		return false, err
	}
	if w.opts.Number == 0 {
		return false, fmt.Errorf("%w: sequence %q starts at 1", errs.ErrInvalid, w.opts.Sequence)
	}
	if wait {
		if err := w.awaitTurn(key); err != nil {
			return false, err
		}
	}
	at, err := w.glimpse(key)
	if err != nil || at < w.opts.Number-1 {
		return false, err
	}
	// The lock waits out a predecessor that has written the position and may still
	// fail. It is not kept, or two that share a number would deadlock at the end.
	if w.owner, err = w.txn.Locks(w.call); err != nil {
		return false, err
	}
	mine, err := w.lockTurn(key, lockmgr.S)
	w.unlockAll()
	w.owner = nil
	return mine, err
}

// takeTurn waits for the transaction's turn, and locks the position. It holds no lock
// before.
func (w *work) takeTurn() error {
	key, err := sequenceKey(w.opts.Sequence)
	for mine := false; err == nil && !mine; {
		if err = w.awaitTurn(key); err != nil {
			break
		}
		if mine, err = w.lockTurn(key, lockmgr.X); !mine {
			w.unlockAll()
		}
	}
	return err
}

// passTurn stores the transaction's number, as its last write. The successor is woken
// now, and then waits at the position's lock, which goes with the commit record.
func (w *work) passTurn() error {
	key, err := sequenceKey(w.opts.Sequence)
	if err != nil {
		return err
	}
	if mine, err := w.lockTurn(key, lockmgr.X); err != nil {
		return err
	} else if !mine {
		return fmt.Errorf("%w: it has reset sequence %q", errs.ErrConflict, w.opts.Sequence)
	}
	if err := w.write(w.store.catalog, key, le.AppendUint64(nil, w.opts.Number), put); err != nil {
		return err
	}
	w.store.turnOf(key, w.opts.Number+1).wake(w.call)
	return nil
}

// guessNumber returns the number that an append would get if no earlier transaction
// appends first. Reserving one would leave a hole if this run does not count.
func (w *work) guessNumber(t tableID, floor uint64) (uint64, error) {
	g := w.private.guessFor(t)
	if !g.Appended {
		highest, err := w.file.highestNumber()
		if err != nil {
			return 0, err
		}
		g.Base, g.Last, g.Appended = highest, max(g.Last, highest), true
	}
	number, err := numberAfter(max(g.Last, floor))
	g.Last = max(g.Last, number)
	return number, err
}

func (s *writeSet) guessFor(t tableID) *guess {
	i := slices.IndexFunc(s.guesses, func(g guess) bool { return g.Table == t })
	if i < 0 {
		i, s.guesses = len(s.guesses), append(s.guesses, guess{Table: t})
	}
	return &s.guesses[i]
}

func errNotItsTurn(why string) error {
	return fmt.Errorf("%w: the ordered transaction must run in its turn, since %s", errs.ErrConflict, why)
}

// Position returns the number of a sequence's last commit, or zero.
func (tx *Tx) Position(sequence string) (at uint64, err error) {
	err = tx.do(func(w *work) error {
		key, err := sequenceKey(sequence)
		if err == nil {
			at, err = w.position(key, w.readMode)
		}
		return err
	})
	return at, err
}

// SetPosition makes at the number of a sequence's last commit. Zero forgets the sequence.
func (tx *Tx) SetPosition(sequence string, at uint64) error {
	return tx.alter(func(w *work) error {
		key, err := sequenceKey(sequence)
		switch {
		case err != nil:
			return err
		case w.opts.Ordered && sequence == w.opts.Sequence:
			return fmt.Errorf("%w: a transaction cannot set the position of its own sequence", errs.ErrInvalid)
		}
		switch _, err = w.position(key, lockmgr.X); {
		case err != nil:
			return err
		case at == 0:
			err = w.write(w.store.catalog, key, nil, remove)
		default:
			err = w.write(w.store.catalog, key, le.AppendUint64(nil, at), put)
		}
		w.store.wakeAllTurns(w.call)
		return err
	})
}
