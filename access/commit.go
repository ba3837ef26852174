package access

import (
	"context"
	"errors"
	"fmt"
	"runtime"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// endable says why the caller may not end the transaction.
func (tx *Tx) endable(verb string) error {
	switch {
	case tx == nil || tx.w == nil:
		return tx.usable()
	case tx.w.managed || tx.w.depth > 0:
		return fmt.Errorf("%w: %s inside Update, View or Nested, which ends the transaction itself", errs.ErrInvalid, verb)
	}
	return nil
}

// Commit ends the transaction. Its result is as txn.Txn.Commit's.
func (tx *Tx) Commit() error {
	if err := tx.endable("Commit"); err != nil {
		return err
	}
	return tx.conclude((*txn.Txn).Commit)
}

// conclude ends the transaction by a commit or a prepare.
func (tx *Tx) conclude(end func(*txn.Txn) error) error {
	w, err := tx.w, tx.err
	switch {
	case err != nil || w.opts.ReadOnly:
	case w.private != nil || w.opts.Ordered:
		err = tx.do(func(w *work) error { return w.settle(true) })
	default:
		err = w.interrupted()
	}
	if err != nil {
		tx.err = err
		return tx.fail(err)
	}
	if w.txn != nil {
		err = end(w.txn)
	} else {
		err = w.call.Do(func() error { return nil })
	}
	if tx.err = err; err == nil && w.garbage {
		w.store.purgeIfDue(w.ctx)
	}
	ordered := w.opts.Ordered
	if tx.release(); ordered {
		// The successor is queued behind this goroutine, and all later ones wait for it.
		runtime.Gosched()
	}
	return err
}

// abort rolls back and ends the transaction.
func (tx *Tx) abort() (err error) {
	if w := tx.w; w.txn != nil {
		err = w.txn.Abort()
	} else if w.writes != 0 {
		err = errCannotUndo
	}
	tx.release()
	return err
}

// fail aborts the transaction because of cause, and returns all that went wrong.
func (tx *Tx) fail(cause error) error {
	ctx := tx.w.ctx
	if err := tx.abort(); err != nil && !errors.Is(cause, err) && (ctx.Err() == nil || !errors.Is(cause, ctx.Err())) {
		return errors.Join(cause, err)
	}
	return cause
}

// Rollback ends the transaction and undoes it. It does nothing to one that has ended.
func (tx *Tx) Rollback() error {
	if tx == nil || tx.w == nil {
		return nil
	}
	ctx := tx.w.ctx
	err := tx.abort()
	if errors.Is(err, errs.ErrRestarted) || errors.Is(err, errs.ErrClosed) || ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil // it is undone all the same
	}
	return err
}

// Run runs fn in the transaction, and commits if that returns nil. It begins again
// after a retryable error, until ctx ends.
func (tx *Tx) Run(ctx context.Context, s *Store, opts TxOptions, fn func() error) error {
	for last := (retry{}); ; {
		err := tx.begin(ctx, s, &opts, &last)
		if err == nil {
			err = tx.runOnce(fn, &last)
		}
		switch {
		case err == nil || !errs.Retryable(err):
			return err
		case ctx.Err() != nil:
			return fmt.Errorf("%w, after %s", ctx.Err(), err.Error()) // not retryable any more
		case errors.Is(err, errs.ErrDeadlock):
			last.deadlocks++
		case errors.Is(err, errs.ErrConflict):
			last.conflicts++
		}
	}
}

func (tx *Tx) runOnce(fn func() error, last *retry) error {
	tx.w.managed = true
	defer tx.Rollback() //nolint:errcheck // It acts only if fn panics, and the panic says more.
	err := fn()
	w := tx.w
	if w == nil {
		return errors.Join(err, fmt.Errorf("%w: it was rolled back by its own function", errs.ErrTxDone))
	}
	if w.owner != nil {
		last.age = w.owner.Age()
	}
	switch {
	case err == nil:
		return tx.conclude((*txn.Txn).Commit)
	case tx.err != nil:
		// The function's error may be no more than a result of a short scan.
		if !errors.Is(err, tx.err) {
			err = errors.Join(tx.err, err)
		}
	case w.speculating():
		// It counts only if the function would have met it in its turn as well.
		if invalid := tx.do(func(w *work) error { return w.settle(false) }); invalid != nil {
			err = invalid
		}
	}
	return tx.fail(err)
}

// Nested runs fn as a part of the transaction that is undone by itself, if fn fails
// or panics. The locks that it took stay.
func (tx *Tx) Nested(fn func() error) (err error) {
	var point txn.Savepoint
	if err := tx.do(func(w *work) error {
		if w.txn != nil {
			point = w.txn.Savepoint(w.call)
		}
		return nil
	}); err != nil {
		return err
	}
	w, kept := tx.w, false
	writes, saved := w.writes, w.private.save()
	w.depth++
	defer func() {
		if tx.w != w {
			return
		}
		if w.depth--; kept || tx.err != nil || w.writes == writes {
			return
		}
		if undoErr := tx.undoNested(point, saved); undoErr != nil {
			err = errors.Join(err, undoErr)
		}
	}()
	if err = fn(); err == nil {
		err = tx.usable()
	}
	kept = err == nil
	return err
}

func (tx *Tx) undoNested(point txn.Savepoint, saved savedWrites) error {
	return tx.do(func(w *work) error {
		if w.txn == nil {
			return errCannotUndo
		}
		w.writes++
		w.uses = w.uses[:0]
		w.private.restore(saved)
		return w.txn.RollbackTo(w.call, point)
	})
}

// Prepare ends the transaction as txn.Txn.Prepare does. An unfit id is refused, and
// the transaction goes on.
func (tx *Tx) Prepare(globalID string) error {
	if err := tx.endable("Prepare"); err != nil {
		return err
	}
	if tx.w.txn == nil {
		return needsProtection("prepared transactions")
	}
	if err := errors.Join(tx.w.writable(), txn.CheckGlobalID(globalID)); err != nil {
		return err
	}
	if tx.w.private != nil {
		tx.w.private.preparing = true
	}
	return tx.conclude(func(t *txn.Txn) error { return t.Prepare(globalID) })
}

// Prepared returns the global ids of the prepared transactions, sorted.
func (s *Store) Prepared(ctx context.Context) (ids []string, err error) {
	err = s.do(ctx, func(c *procmgr.Call) error {
		if s.txns != nil {
			ids = s.txns.Prepared(c)
		}
		return nil
	})
	return ids, err
}

// CommitPrepared durably commits a prepared transaction.
func (s *Store) CommitPrepared(ctx context.Context, globalID string) error {
	return s.resolve(ctx, globalID, true)
}

// RollbackPrepared durably rolls back a prepared transaction.
func (s *Store) RollbackPrepared(ctx context.Context, globalID string) error {
	return s.resolve(ctx, globalID, false)
}

func (s *Store) resolve(ctx context.Context, globalID string, commit bool) error {
	if err := s.checkOptions(ctx, &TxOptions{}); err != nil {
		return err
	}
	if s.txns == nil {
		return needsProtection("prepared transactions")
	}
	return s.txns.Resolve(ctx, globalID, commit)
}
