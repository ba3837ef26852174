package libtp

import (
	"context"
	"errors"
	"fmt"

	"github.com/libtp/libtp/access"
)

// An Env is an open environment. It is safe for concurrent use.
type Env struct {
	managers access.Managers
	store    *access.Store
	methods  []access.Method // the program's own
}

// inner is nil unless the Env came from Open, and a nil Store refuses every call.
func (e *Env) inner() *access.Store {
	if e == nil {
		return nil
	}
	return e.store
}

// Close rolls back this Env's open transactions and makes its commits durable. Calls
// that race it finish, or fail with ErrClosed. The last process to close takes a
// checkpoint. Closing again does nothing.
func (e *Env) Close() error {
	if e.inner() == nil {
		return nil
	}
	return e.managers.Region.Close()
}

// Update runs fn in a transaction. It commits if fn returns nil, and rolls back if fn
// fails or panics. After a retryable error it runs fn again, until ctx ends, so fn
// should have no effect outside the transaction that it would mind repeating.
func (e *Env) Update(ctx context.Context, fn func(*Tx) error, opts ...TxOption) error {
	return e.run(ctx, fn, txOptions(opts))
}

// View runs fn in a read-only transaction, which sees all that was committed before
// it began and nothing since. It takes no locks. It retries as Update does.
func (e *Env) View(ctx context.Context, fn func(*Tx) error, opts ...TxOption) error {
	o := txOptions(opts)
	o.ReadOnly = true
	return e.run(ctx, fn, o)
}

var errNilFunction = fmt.Errorf("%w: the function is nil", ErrInvalid)

func (e *Env) run(ctx context.Context, fn func(*Tx) error, opts access.TxOptions) error {
	if fn == nil {
		return errNilFunction
	}
	tx := new(Tx)
	return tx.inner().Run(ctx, e.inner(), opts, func() error { return fn(tx) })
}

// Begin starts a transaction, which the caller must end with Commit or Rollback. When
// ctx ends, so do its waits, and it is doomed.
func (e *Env) Begin(ctx context.Context, opts ...TxOption) (*Tx, error) {
	tx := new(Tx)
	if err := tx.inner().Begin(ctx, e.inner(), txOptions(opts)); err != nil {
		return nil, err
	}
	return tx, nil
}

// Table opens a table, creating it if there is none of that name. It fails with
// ErrInvalid if the table has another method, or other options than those given.
func (e *Env) Table(ctx context.Context, name string, m access.Method, opts ...TableOption) (t *Table, err error) {
	err = e.openOrCreate(ctx, func(tx *Tx) (err error) {
		t, err = tx.OpenTable(name)
		return err
	}, func(tx *Tx) (err error) {
		t, err = tx.CreateTable(name, m, opts...)
		return err
	})
	if err == nil {
		err = t.matches(m, opts)
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}

// openOrCreate takes no lock for what exists, and copes with another process creating it too.
func (e *Env) openOrCreate(ctx context.Context, open, create func(*Tx) error) error {
	missing := e.View(ctx, open)
	if !errors.Is(missing, ErrNotFound) {
		return missing
	}
	err := e.Update(ctx, func(tx *Tx) error {
		if err := create(tx); !errors.Is(err, ErrExists) {
			return err
		}
		return open(tx)
	})
	if errors.Is(err, ErrReadOnly) {
		return fmt.Errorf("%w: %w", missing, err)
	}
	return err
}

// Compact gives back the space that a table and its indexes no longer use, by copying each
// to a new file. Others go on reading and writing, and writers wait only while it catches up
// with their last changes. Verify, and changes of the table's definition, wait for all of it.
//
// It needs room for the copy and its log, and the old file goes once no snapshot needs it. An
// Optimistic or Snapshot transaction that has used the table meanwhile gets ErrConflict.
func (e *Env) Compact(ctx context.Context, t *Table) error { return e.inner().Compact(ctx, t.inner()) }

// Sync makes all commits so far durable, whichever process made them. It is for those
// who set NoSync or Unprotected.
func (e *Env) Sync(ctx context.Context) error { return e.inner().Sync(ctx) }

// Checkpoint writes all changes to the tables' files, and trims the log. Nobody has to
// call it, as checkpoints are taken in the background.
func (e *Env) Checkpoint(ctx context.Context) error { return e.inner().Checkpoint(ctx) }

// Verify checks every page's checksum, every structural invariant, and that no page is
// leaked or owned twice. Damage is ErrCorrupt. It locks one table at a time against
// writers, and so waits for those that have written to it, prepared ones too.
func (e *Env) Verify(ctx context.Context) error { return e.inner().Verify(ctx) }

// Prepared returns the ids of all prepared transactions, sorted. See Tx.Prepare.
func (e *Env) Prepared(ctx context.Context) ([]string, error) { return e.inner().Prepared(ctx) }

// CommitPrepared durably commits a prepared transaction, or fails with ErrNotFound.
func (e *Env) CommitPrepared(ctx context.Context, id string) error {
	return e.inner().CommitPrepared(ctx, id)
}

// RollbackPrepared durably rolls back a prepared transaction, or fails with ErrNotFound.
func (e *Env) RollbackPrepared(ctx context.Context, id string) error {
	return e.inner().RollbackPrepared(ctx, id)
}

// Resume takes over the transaction that a token from Tx.Pause stands for. It fails with
// ErrNotFound if that has been resumed already, or rolled back.
func (e *Env) Resume(ctx context.Context, token []byte) (*Tx, error) {
	tx := new(Tx)
	if err := tx.inner().Resume(ctx, e.inner(), token); err != nil {
		return nil, err
	}
	return tx, nil
}
