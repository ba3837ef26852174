// Package cli is the command-line behaviour that the benchmark programs share: flags,
// Ctrl-C, exit codes and the formats of figures.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/pflag"
)

// The exit codes.
const (
	ExitFailed      = 1
	ExitUsage       = 2
	ExitInterrupted = 130
)

// A Program is the body of a command. It returns soon after ctx ends, having cleaned up.
type Program func(ctx context.Context, args []string, stdout, stderr io.Writer) error

type usageError struct{ error }

// Usagef returns an error that blames the command line.
func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Main runs a program and exits. The first Ctrl-C ends its context, and the second kills it.
func Main(name string, p Program) {
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, restore)
	os.Exit(p.Run(ctx, name, os.Args[1:], os.Stdout, os.Stderr))
}

// Run runs the program, prints its error, and returns its exit code.
func (p Program) Run(ctx context.Context, name string, args []string, stdout, stderr io.Writer) int {
	code, message := 0, ""
	switch err := p(ctx, args, stdout, stderr); {
	case err == nil || errors.Is(err, pflag.ErrHelp):
		return 0
	case errors.As(err, new(usageError)):
		code, message = ExitUsage, fmt.Sprintf("%v\nSee %s --help.", err, name)
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		code, message = ExitInterrupted, "interrupted"
	default:
		code, message = ExitFailed, err.Error()
	}
	_, _ = fmt.Fprintf(stderr, "%s: %s\n", name, message) // there is nowhere else to report to
	return code
}

// Parse parses flags and allows no other arguments. For --help it prints the flags between
// two texts, and returns an error that Run takes for success.
func Parse(flags *pflag.FlagSet, args []string, stdout io.Writer, about, examples string) error {
	flags.SortFlags = false
	flags.Usage = func() {}
	switch err := flags.Parse(args); {
	case errors.Is(err, pflag.ErrHelp):
		if _, err := fmt.Fprintf(stdout, "%s\nFlags:\n%s\nExamples:\n%s", about, flags.FlagUsagesWrapped(100), examples); err != nil {
			return err
		}
		return err
	case err != nil:
		return usageError{err}
	case flags.NArg() > 0:
		return Usagef("unexpected argument %q", flags.Arg(0))
	}
	return nil
}
