// Package errs holds the sentinel errors that more than one layer returns. The
// public packages export them under their own names, so that errors.Is gives
// the same answer whichever package a caller takes the sentinel from.
package errs

import (
	"errors"
	"fmt"
)

// The sentinels. Package libtp documents each.
var (
	ErrNotFound       = errors.New("libtp: not found")
	ErrExists         = errors.New("libtp: already exists")
	ErrTooLarge       = errors.New("libtp: too large")
	ErrInvalid        = errors.New("libtp: invalid use")
	ErrReadOnly       = errors.New("libtp: read-only")
	ErrTxDone         = errors.New("libtp: transaction has ended")
	ErrClosed         = errors.New("libtp: environment is closed")
	ErrCorrupt        = errors.New("libtp: data is damaged")
	ErrUnclean        = errors.New("libtp: unprotected environment was not closed cleanly")
	ErrLockTimeout    = errors.New("libtp: lock wait timed out")
	ErrSnapshotTooOld = errors.New("libtp: snapshot is too old")
	ErrCommitUnknown  = errors.New("libtp: outcome of commit is unknown")
	ErrDeadlock       = errors.New("libtp: deadlock")
	ErrConflict       = errors.New("libtp: conflict with another transaction")
	// ErrUnfit is wrapped in the middle of a message that names the extension.
	ErrUnfit     = errors.New("this program lacks it")
	ErrRestarted = errors.New("libtp: environment was recovered after a failure")
)

// ErrPanic means that code inside the gate has panicked, which costs every process a rebuild.
var ErrPanic = errors.New("libtp: panic inside the engine")

// Corrupt reports damage at a place in a file.
func Corrupt(path, place, what string) error {
	return fmt.Errorf("%w: %s, %s: %s", ErrCorrupt, path, place, what)
}

// Retryable reports whether running the transaction again may succeed. An
// unknown commit never is, whatever its cause: it might be applied twice. Nor is
// a panic, though it comes with the restart that it has caused: it would only cause another.
func Retryable(err error) bool {
	return (errors.Is(err, ErrDeadlock) || errors.Is(err, ErrConflict) || errors.Is(err, ErrRestarted)) &&
		!errors.Is(err, ErrCommitUnknown) && !errors.Is(err, ErrPanic)
}
