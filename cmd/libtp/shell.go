package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	language "github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/dump"
	"github.com/libtp/libtp/internal/resp"
)

var shellCommand = command{
	name:    "shell",
	usage:   "[DIR]",
	summary: "Run commands typed or read from a script",
	details: `The commands are the server's, and their prefix TP. may be left out. "help" lists them. They run
on the environment in DIR, or on the server that --connect names.

` + shellSyntax + `

At a terminal, Tab completes, the arrows recall, Ctrl-C gives up a line or a wait, and Ctrl-D
leaves. A script stops at its first error, and rolls back a transaction that it leaves open.`,
	examples: []string{
		"libtp shell ./db",
		"libtp shell --connect unix:/run/bank.sock",
		`printf 'create fruit\nput fruit apple red\n' | libtp shell ./db`,
	},
	define: func(flags *pflag.FlagSet) action {
		address := flags.String("connect", "", "use the server at this `address`: host:port or unix:PATH")
		passwordFile := flags.String("password-file", "", "give it the password in this `file`, and not $"+passwordVariable)
		useTLS := flags.Bool("tls", false, "speak TLS to it")
		authorities := flags.String("tls-ca", "", "speak TLS, and trust only the certificates in this PEM `file`")
		readOnly := flags.Bool("read-only", false, "refuse all writes to DIR")
		var encoding dump.Encoding
		encodingFlag(flags, &encoding)
		o := envFlags(flags, toCreate)
		return func(ctx context.Context, std streams, args []string) error {
			switch remote := *address != ""; {
			case remote == (len(args) == 1):
				return usagef("give either DIR or --connect")
			case remote && *readOnly:
				return usagef("--read-only is for DIR; a server has a flag of its own")
			case !remote && (*passwordFile != "" || *useTLS || *authorities != ""):
				return usagef("--password-file, --tls and --tls-ca are for --connect")
			case remote:
				open, err := remoteLinks(*address, *passwordFile, *useTLS, *authorities)
				if err != nil {
					return err
				}
				return runShell(ctx, std, open, encoding)
			case *readOnly:
				o.intent = toRead
			}
			return o.with(ctx, args[0], func(env *libtp.Env) error {
				return runShell(ctx, std, localLinks(&language.Config{Env: env, ReadOnly: *readOnly}), encoding)
			})
		}
	},
}

const shellSyntax = `A word may be in "double quotes", with escapes such as \n and \xff, or in 'single quotes', without.
@7 is the key of record number 7. A line that begins with # is a comment.`

// A shell runs lines, and prints their replies.
type shell struct {
	out  io.Writer
	open openLink
	link link
	// sever ends the link's wait, and its use.
	sever context.CancelFunc

	inTransaction, over bool
}

func runShell(ctx context.Context, std streams, open openLink, encoding dump.Encoding) (err error) {
	s := &shell{out: std.out, open: open}
	if err := s.connect(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.disconnect()) }()
	if std.inTerminal && std.outTerminal {
		return s.converse(ctx, std)
	}
	return s.script(ctx, std.in, encoding)
}

func (s *shell) connect(ctx context.Context) error {
	ctx, sever := context.WithCancel(ctx)
	l, err := s.open(ctx)
	if err != nil {
		sever()
		return err
	}
	s.link, s.sever, s.inTransaction = l, sever, false
	return nil
}

func (s *shell) disconnect() error {
	defer s.sever()
	return s.link.Close()
}

func (s *shell) script(ctx context.Context, in io.Reader, encoding dump.Encoding) error {
	source := newPatientReader(ctx, in)
	defer source.close()
	err := dump.EachLine(source, encoding, resp.MaxReply, func(line []byte) (bool, error) {
		err := s.execute(line)
		return !s.over, err
	})
	if err == nil && s.inTransaction {
		return errors.New("the script ended inside a transaction, which is rolled back")
	}
	return err
}

// execute runs one line.
func (s *shell) execute(line []byte) error {
	words, err := resp.Split(line)
	if err != nil || len(words) == 0 {
		return err
	}
	c := language.FindShort(words[0])
	switch name := strings.ToLower(string(words[0])); {
	case name == "help":
		return s.help(words[1:])
	case name == "quit" || name == "exit":
		s.over = true
		return nil
	case c == nil || c.Hidden():
		return fmt.Errorf("there is no command %.64q; try help", words[0])
	}
	s.inTransaction = c.Begins() || s.inTransaction && !c.Ends()
	words[0] = []byte(c.Name)
	values, err := s.link.call(c, words)
	if err == nil {
		_, err = io.WriteString(s.out, renderReply(c, values))
	}
	return err
}

func shortName(c *language.Command) string {
	return strings.ToLower(strings.TrimPrefix(c.Name, language.Prefix))
}

func (s *shell) help(names [][]byte) error {
	var text strings.Builder
	for _, name := range names {
		c := language.FindShort(name)
		if c == nil {
			return fmt.Errorf("there is no command %.64q", name)
		}
		fmt.Fprintf(&text, "%s %s\n  %s.\n", shortName(c), c.Usage, c.Summary)
	}
	if len(names) == 0 {
		for _, c := range language.All() {
			if !c.Hidden() {
				fmt.Fprintf(&text, "%-17s%s\n", shortName(&c), c.Summary)
			}
		}
		fmt.Fprintf(&text, "%-17s%s\n\n%s\n", "help COMMAND", "Show a command's arguments", shellSyntax)
	}
	_, err := io.WriteString(s.out, text.String())
	return err
}

// renderReply words a reply, given the values in it that are not arrays.
func renderReply(c *language.Command, values []resp.Value) string {
	var text strings.Builder
	switch c.Name {
	case "TP.STATS":
		return harmless(string(values[0].Bytes))
	case "TP.SCAN":
		for rest := values[1:]; len(rest) >= 2; rest = rest[2:] {
			fmt.Fprintln(&text, renderValue(rest[0]), renderValue(rest[1]))
		}
		if values[0].Kind != resp.Null {
			fmt.Fprintf(&text, "(more: cursor %s)\n", renderValue(values[0]))
		}
	default:
		for _, v := range values {
			fmt.Fprintln(&text, renderValue(v))
		}
	}
	return text.String()
}

// renderValue gives a string as a word that reads back the same, and cannot command a terminal.
func renderValue(v resp.Value) string {
	switch v.Kind {
	case resp.Null:
		return "(nil)"
	case resp.Int:
		return strconv.FormatInt(v.N, 10)
	}
	word := string(v.Bytes)
	quoted := strconv.Quote(word)
	if word == "" || quoted[1:len(quoted)-1] != word || strings.Contains(word, " ") || strings.ContainsAny(word[:1], "'@#(") {
		return quoted
	}
	return word
}
