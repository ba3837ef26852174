package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"github.com/libtp/libtp"
)

// An exitCode tells a script how a command ended.
type exitCode int

const (
	exitDone        exitCode = 0
	exitFailed      exitCode = 1
	exitUsage       exitCode = 2
	exitNotFound    exitCode = 3
	exitDamage      exitCode = 4
	exitInterrupted exitCode = 128 + exitCode(syscall.SIGINT)
	exitBrokenPipe  exitCode = 128 + exitCode(syscall.SIGPIPE)
)

var errInterrupted = errors.New("interrupted")

// A usageError blames the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// inToolTerms rewords the library's errors for somebody who has flags and no Options.
var inToolTerms = strings.NewReplacer(
	"libtp: ", "",
	"Options.AcceptUnclean", "--accept-unclean",
	"Options.SingleHost", "--single-host",
	"Options.LogDir", "--log-dir",
	"Options.LockTimeout", "--lock-timeout",
	"give the function to Env.Index, or drop the index", "libtp drop DIR TABLE --index NAME removes the index",
	"Options.Unprotected", "--unprotected",
)

// report prints a command's error, and returns the exit code that it calls for.
func report(ctx context.Context, std streams, name string, err error) exitCode {
	code := classify(ctx, err)
	switch code {
	case exitDone, exitBrokenPipe:
	case exitInterrupted:
		std.notef("interrupted")
	case exitUsage:
		std.notef("%v\nSee %s --help.", err, strings.TrimSpace("libtp "+name))
	default:
		std.notef("%s", inToolTerms.Replace(err.Error()))
	}
	return code
}

func classify(ctx context.Context, err error) exitCode {
	switch {
	case err == nil:
		return exitDone
	case errors.As(err, new(usageError)):
		return exitUsage
	case errors.Is(err, libtp.ErrCommitUnknown):
		return exitFailed // an interruption would be taken for a rollback
	case errors.Is(err, libtp.ErrCorrupt), errors.Is(err, libtp.ErrUnclean):
		return exitDamage
	case errors.Is(err, errInterrupted), ctx.Err() != nil && errors.Is(err, ctx.Err()):
		return exitInterrupted
	case errors.Is(err, libtp.ErrNotFound), errors.Is(err, fs.ErrNotExist):
		return exitNotFound
	case errors.As(err, new(*fs.PathError)) && errors.Is(err, syscall.EPIPE):
		return exitBrokenPipe
	}
	return exitFailed
}
