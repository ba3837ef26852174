package libtp

import (
	"time"

	"github.com/libtp/libtp/access"
)

// A Tx is a transaction. One goroutine uses it at a time, and it may move between them.
type Tx access.Tx

func (tx *Tx) inner() *access.Tx { return (*access.Tx)(tx) }

// Commit ends the transaction. Nil means that it is committed, and on disk unless NoSync
// is set. ErrCommitUnknown means that it may be. Any other error means that it has been
// rolled back. Inside Update, View and Nested it is refused.
func (tx *Tx) Commit() error { return tx.inner().Commit() }

// Rollback ends the transaction and undoes it. It does nothing to one that has ended, so
// it can be deferred.
func (tx *Tx) Rollback() error { return tx.inner().Rollback() }

// Err returns what has doomed the transaction, or nil.
func (tx *Tx) Err() error { return tx.inner().Err() }

// Doom makes the transaction fail with err, unless that is nil or it is doomed already. It is
// for code that has no way to return an error, such as an iterator of one's own.
func (tx *Tx) Doom(err error) { tx.inner().Doom(err) }

// Nested runs fn as a part of the transaction. If fn fails or panics, only what it did is
// undone, and the transaction can go on unless it is doomed. Calls nest to any depth.
func (tx *Tx) Nested(fn func(*Tx) error) error {
	if fn == nil {
		return errNilFunction
	}
	return tx.inner().Nested(func() error { return fn(tx) })
}

// CreateTable makes a table, or fails with ErrExists. A name is any 1 to MaxNameSize bytes.
// The handle outlasts the transaction, if that commits.
func (tx *Tx) CreateTable(name string, m access.Method, opts ...TableOption) (*Table, error) {
	t, err := tx.inner().CreateTable(name, m, tableOptions(opts))
	return (*Table)(t), err
}

// OpenTable returns a handle on a table, or fails with ErrNotFound. The handle outlasts
// the transaction.
func (tx *Tx) OpenTable(name string) (*Table, error) {
	t, err := tx.inner().OpenTable(name)
	return (*Table)(t), err
}

// RenameTable gives a table a name that is free. Its handles stay valid.
func (tx *Tx) RenameTable(from, to string) error { return tx.inner().RenameTable(from, to) }

// DropTable removes a table, after those who have locks in it. Its handles then fail with
// ErrNotFound, except in snapshots that began before.
func (tx *Tx) DropTable(name string) error { return tx.inner().DropTable(name) }

// Tables returns the names of all tables, sorted.
func (tx *Tx) Tables() ([]string, error) { return tx.inner().Tables() }

// Position returns the number of the last transaction that has committed in a sequence,
// or zero. See InOrder.
func (tx *Tx) Position(sequence string) (uint64, error) { return tx.inner().Position(sequence) }

// SetPosition makes n+1 the next number of a sequence.
func (tx *Tx) SetPosition(sequence string, n uint64) error {
	return tx.inner().SetPosition(sequence, n)
}

// Prepare is the first phase of a two-phase commit. It ends the Tx, and durably promises
// that the transaction can be committed. That keeps its locks, through any failure, until
// some process calls Env.CommitPrepared or Env.RollbackPrepared with the same id.
//
// An id is 1 to 200 bytes. Any other is refused, and the Tx goes on. Otherwise the results
// mean what Commit's do, and an id that is in use is ErrExists.
func (tx *Tx) Prepare(id string) error { return tx.inner().Prepare(id) }

// Pause ends the Tx, and returns a token with which any process can go on with the
// transaction by Env.Resume. Meanwhile it keeps its locks and its snapshot. It is rolled
// back if nobody resumes it within the limit, if the environment has to recover, or when
// the last process closes it. The token of an Optimistic or Snapshot transaction contains
// its writes.
func (tx *Tx) Pause(limit time.Duration) (token []byte, err error) { return tx.inner().Pause(limit) }
