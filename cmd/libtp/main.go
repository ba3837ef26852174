// Libtp reads, writes, inspects and looks after libtp environments, while other
// processes go on using them. Run "libtp help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/pflag"
	"golang.org/x/term"
)

// commands returns all the commands, in the order of the help.
func commands() []command {
	return []command{
		getCommand,
		putCommand,
		delCommand,
		scanCommand,
		tablesCommand,
		dropCommand,
		dumpCommand,
		loadCommand,
		statCommand,
		locksCommand,
		logCommand,
		preparedCommand,
		verifyCommand,
		checkpointCommand,
		backupCommand,
		compactCommand,
		salvageCommand,
		serveCommand,
		shellCommand,
		versionCommand,
	}
}

// streams are a command's standard input, output and error. Data goes to out, and
// messages to err.
type streams struct {
	in       io.Reader
	out, err io.Writer
	// inTerminal and outTerminal say that a person is at the other end.
	inTerminal, outTerminal bool
}

// notef prints a message. If that fails there is nowhere else to say so.
func (s streams) notef(format string, args ...any) {
	_, _ = fmt.Fprintf(s.err, "libtp: %s\n", harmless(fmt.Sprintf(format, args...)))
}

func main() {
	// The first signal ends the context, and a second one kills the process.
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, restore)
	// A reader that goes away must not kill the process before it has closed the environment.
	signal.Ignore(syscall.SIGPIPE)
	os.Exit(int(run(ctx, os.Args[1:], streams{
		in: os.Stdin, out: os.Stdout, err: os.Stderr,
		inTerminal: term.IsTerminal(int(os.Stdin.Fd())), outTerminal: term.IsTerminal(int(os.Stdout.Fd())),
	})))
}

// run is the whole program, but for the signals and the exit.
func run(ctx context.Context, args []string, std streams) exitCode {
	if len(args) == 0 {
		_ = printOverview(std.err) // the exit code says enough
		return exitUsage
	}
	name, args := args[0], args[1:]
	switch name {
	case "help", "--help", "-h":
		if len(args) == 0 || args[0] == "help" || strings.HasPrefix(args[0], "-") {
			return report(ctx, std, "", printOverview(std.out))
		}
		name, args = args[0], []string{"--help"}
	case "--version":
		name = versionCommand.name
	}
	for _, c := range commands() {
		if c.name == name {
			return report(ctx, std, name, c.run(ctx, std, args))
		}
	}
	return report(ctx, std, "", usagef("there is no command %q", name))
}

// A command is one of the tool's verbs.
type command struct {
	name string
	// usage lists the arguments, whose number is checked against it. Those in brackets
	// may be left out, and a last one with dots may be repeated.
	usage string
	// summary is one line, and details is the rest of the help.
	summary, details string
	examples         []string
	// define declares the flags, and returns what to run once they are parsed.
	define func(flags *pflag.FlagSet) action
}

// An action is the body of a command. It returns soon after ctx ends, having cleaned up.
type action func(ctx context.Context, std streams, args []string) error

func (c command) run(ctx context.Context, std streams, args []string) error {
	flags := pflag.NewFlagSet(c.name, pflag.ContinueOnError)
	flags.SortFlags, flags.Usage = false, func() {}
	flags.SetOutput(io.Discard)
	act := c.define(flags)
	switch err := flags.Parse(args); {
	case errors.Is(err, pflag.ErrHelp):
		return c.printHelp(std.out, flags)
	case errors.As(err, new(*pflag.NotExistError)):
		return usagef("%v; put -- before arguments that begin with a dash", err)
	case err != nil:
		return usageError{err}
	}
	if err := c.checkArguments(flags.Args()); err != nil {
		return err
	}
	return act(ctx, std, flags.Args())
}

func (c command) checkArguments(args []string) error {
	wanted := strings.Fields(c.usage)
	switch {
	case len(args) < len(wanted) && wanted[len(args)][0] != '[':
		return usagef("%s is missing: libtp %s %s", strings.TrimSuffix(wanted[len(args)], "..."), c.name, c.usage)
	case len(args) > len(wanted) && !strings.Contains(c.usage, "..."):
		return usagef("unexpected argument %q: libtp %s %s", args[len(wanted)], c.name, c.usage)
	}
	return nil
}
