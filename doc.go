// Package libtp is a transactional record manager that many processes can write to
// at once, with no server, and that carries on when any of them is killed.
//
// An [Env] is a directory of tables. [Open] creates it, joins the processes that have
// it open, or recovers it. All reading and writing is done in transactions, most
// simply with [Env.Update] and [Env.View].
//
// # What a commit means
//
// Nil means that the transaction is committed, and on disk unless [Options.NoSync] is
// set. [ErrCommitUnknown] means that the disk failed, or the caller stopped waiting,
// after the commit was logged. Any other error means that it is not committed.
//
// # Errors
//
// An operation that is refused, with [ErrNotFound], [ErrExists], [ErrTooLarge],
// [ErrReadOnly] or [ErrInvalid], has changed nothing, and the transaction can go on.
// Any other error dooms it: every later operation and Commit return that error.
//
// # Slices
//
// The library keeps no slice that it is given, and hands out none that points into
// shared memory. What a cursor or an iterator yields is valid until its next step.
//
// # The layers
//
// This package is the wiring. The record manager is package access, and under it are
// recovery, txn, bufmgr, logmgr, lockmgr and procmgr, which can be used by themselves.
package libtp
