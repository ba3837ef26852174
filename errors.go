package libtp

import "github.com/libtp/libtp/internal/errs"

// The sentinels, for errors.Is. They come wrapped with what a person needs to know. A
// full disk is syscall.ENOSPC, wrapped likewise.
var (
	// ErrNotFound means that a key, a table or a transaction does not exist.
	ErrNotFound = errs.ErrNotFound
	// ErrExists means that a key, a name, an id or a number is taken.
	ErrExists = errs.ErrExists
	// ErrTooLarge means that a limit would be passed. The message gives it.
	ErrTooLarge = errs.ErrTooLarge
	// ErrInvalid means that an argument or an option makes no sense.
	ErrInvalid = errs.ErrInvalid
	// ErrReadOnly means that the transaction or the environment cannot write.
	ErrReadOnly = errs.ErrReadOnly
	// ErrTxDone means that the transaction has ended.
	ErrTxDone = errs.ErrTxDone
	// ErrClosed means that the Env has been closed.
	ErrClosed = errs.ErrClosed
	// ErrCorrupt means that a file is damaged, missing, or another environment's.
	ErrCorrupt = errs.ErrCorrupt
	// ErrUnclean means that an unprotected environment was not closed cleanly.
	ErrUnclean = errs.ErrUnclean
	// ErrLockTimeout means that a lock was not granted within Options.LockTimeout.
	ErrLockTimeout = errs.ErrLockTimeout
	// ErrSnapshotTooOld means that more than Options.LogRetention has been logged
	// since the transaction began, or that a checkpoint has overtaken Env.ReadLog.
	ErrSnapshotTooOld = errs.ErrSnapshotTooOld
	// ErrCommitUnknown means that the transaction may or may not be committed.
	ErrCommitUnknown = errs.ErrCommitUnknown

	// ErrDeadlock means that the transaction was chosen to end a deadlock.
	ErrDeadlock = errs.ErrDeadlock
	// ErrConflict means that another transaction has changed what this one relied on.
	ErrConflict = errs.ErrConflict
	// ErrRestarted means that the transaction was rolled back when the environment
	// recovered from the death of a process, or from a failure of the disk.
	ErrRestarted = errs.ErrRestarted
)

// IsRetryable reports whether a transaction that failed with err is not committed, and
// may succeed if it is run again: err is ErrDeadlock, ErrConflict or ErrRestarted.
func IsRetryable(err error) bool { return errs.Retryable(err) }
