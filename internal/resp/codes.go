package resp

import (
	"context"
	"errors"
	"strings"
	"syscall"

	"github.com/libtp/libtp/internal/errs"
)

// The errors that only a connection has.
var (
	ErrProtocol      = errors.New("libtp: protocol error")
	ErrNoPassword    = errors.New("libtp: a password is required")
	ErrWrongPassword = errors.New("libtp: wrong password")
	ErrBusy          = errors.New("libtp: too many connections")
	ErrShutdown      = errors.New("libtp: the server is shutting down")
	ErrIdle          = errors.New("libtp: the transaction was idle for too long")
	ErrAborted       = errors.New("libtp: the transaction has failed")
)

// Codes pairs each error with the word that begins it in a reply. The words are promised for good.
// An error may wrap several, and the first here names it. Any other is ERR.
var Codes = []struct {
	Word string
	Err  error
}{
	{"ABORTED", ErrAborted},
	{"COMMITUNKNOWN", errs.ErrCommitUnknown},
	{"DEADLOCK", errs.ErrDeadlock},
	{"CONFLICT", errs.ErrConflict},
	{"RESTARTED", errs.ErrRestarted},
	{"CORRUPT", errs.ErrCorrupt},
	{"NOSPACE", syscall.ENOSPC},
	{"LOCKTIMEOUT", errs.ErrLockTimeout},
	{"SNAPSHOTTOOOLD", errs.ErrSnapshotTooOld},
	{"CLOSED", errs.ErrClosed},
	{"READONLY", errs.ErrReadOnly},
	{"NOTFOUND", errs.ErrNotFound},
	{"EXISTS", errs.ErrExists},
	{"TOOLARGE", errs.ErrTooLarge},
	{"INVALID", errs.ErrInvalid},
	{"NOTX", errs.ErrTxDone},
	{"IDLE", ErrIdle},
	{"CANCELED", context.Canceled},
	{"NOAUTH", ErrNoPassword},
	{"WRONGPASS", ErrWrongPassword},
	{"BUSY", ErrBusy},
	{"SHUTDOWN", ErrShutdown},
	{"PROTOCOL", ErrProtocol},
}

const (
	retryMark     = "RETRY "
	libraryPrefix = "libtp: "
)

// Describe words an error for a reply: its code, RETRY if running the transaction again is right,
// and a message for people.
func Describe(err error) string {
	word, retry := "ERR ", errs.Retryable(err)
	for _, code := range Codes {
		// A client goes by the code, so one that invites a retry must not name what forbids it.
		if errors.Is(err, code.Err) && (retry || !errs.Retryable(code.Err)) {
			word = code.Word + " "
			break
		}
	}
	if retry {
		word += retryMark
	}
	return word + strings.ReplaceAll(err.Error(), libraryPrefix, "")
}

// A RemoteError is an error reply. It wraps the error that its code stands for.
type RemoteError struct {
	message string
	kind    error
}

// ParseError is the inverse of Describe.
func ParseError(text []byte) *RemoteError {
	word, message, _ := strings.Cut(string(text), " ")
	e := &RemoteError{message: libraryPrefix + strings.TrimPrefix(message, retryMark)}
	for _, code := range Codes {
		if code.Word == word {
			e.kind = code.Err
		}
	}
	return e
}

func (e *RemoteError) Error() string { return e.message }

func (e *RemoteError) Unwrap() error { return e.kind }
