package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/term"

	"github.com/libtp/libtp"
	language "github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/resp"
)

// A keyboard is input whose reads end with a context. Its goroutine goes on reading while a command
// runs, and so sees a Ctrl-C.
type keyboard struct {
	ctx    context.Context
	chunks chan []byte
	rest   []byte
	err    error // set before chunks is closed
}

// newKeyboard passes all input through filter, as soon as it arrives.
func newKeyboard(ctx context.Context, in io.Reader, filter func([]byte) []byte) *keyboard {
	k := &keyboard{ctx: ctx, chunks: make(chan []byte, 64)}
	go func() {
		defer close(k.chunks)
		for buf := make([]byte, 16<<10); k.err == nil; {
			var n int
			n, k.err = in.Read(buf)
			select {
			case k.chunks <- filter(bytes.Clone(buf[:n])):
			case <-ctx.Done():
				k.err = ctx.Err()
			}
		}
	}()
	return k
}

func (k *keyboard) Read(p []byte) (int, error) {
	for len(k.rest) == 0 {
		select {
		case chunk, open := <-k.chunks:
			if k.rest = chunk; !open {
				return 0, k.err
			}
		case <-k.ctx.Done():
			return 0, k.ctx.Err()
		}
	}
	n := copy(p, k.rest)
	k.rest = k.rest[n:]
	return n, nil
}

const (
	ctrlC     = "\x03"
	clearLine = "\x05\x15" // Ctrl-E, Ctrl-U
)

// converse is the shell at a terminal. The history is not saved, since it has keys and values.
func (s *shell) converse(ctx context.Context, std streams) (err error) {
	size := func() (int, int, error) { return 0, 0, errors.ErrUnsupported }
	if file, ok := std.in.(*os.File); ok {
		fd := int(file.Fd())
		state, err := term.MakeRaw(fd)
		if err != nil {
			return err
		}
		defer term.Restore(fd, state) //nolint:errcheck // The terminal may have gone.
		size = func() (int, int, error) { return term.GetSize(fd) }
	}
	var running atomic.Pointer[context.CancelFunc]
	keys := newKeyboard(ctx, std.in, func(chunk []byte) []byte {
		if bytes.Contains(chunk, []byte(ctrlC)) {
			if sever := running.Swap(nil); sever != nil {
				(*sever)()
			}
		}
		return bytes.ReplaceAll(chunk, []byte(ctrlC), []byte(clearLine))
	})
	editor := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{keys, std.out}, "")
	names := &completer{shell: s}
	names.tableNames()
	editor.AutoCompleteCallback, s.out = names.complete, editor

	for !s.over && err == nil {
		if width, height, err := size(); err == nil && width > 0 {
			_ = editor.SetSize(width, height) // if it cannot write, ReadLine says so
		}
		if editor.SetPrompt("libtp> "); s.inTransaction {
			editor.SetPrompt("libtp(tx)> ")
		}
		var line string
		if line, err = editor.ReadLine(); err != nil {
			break
		}
		sever := s.sever
		running.Store(&sever)
		failure := s.execute([]byte(line))
		err = s.explain(ctx, failure, running.Swap(nil) == nil)
	}
	if err != nil && err != io.EOF { //nolint:errorlint // A lost connection wraps it too.
		return err
	}
	if !s.over {
		_, _ = io.WriteString(std.out, "\r\n") // Ctrl-D leaves the cursor after the prompt
	}
	if s.inTransaction {
		return s.say("The open transaction is rolled back.")
	}
	return nil
}

func (s *shell) say(message string) error {
	_, err := fmt.Fprintln(s.out, harmless(message))
	return err
}

// explain tells of a line's failure, and returns an error only if the shell cannot go on.
func (s *shell) explain(ctx context.Context, failure error, interrupted bool) error {
	switch {
	case ctx.Err() != nil || !interrupted && errors.Is(failure, errLinkLost):
		return failure
	case interrupted:
		message := "Interrupted."
		if errors.Is(failure, libtp.ErrCommitUnknown) {
			message += " It may or may not be committed."
		} else if s.inTransaction {
			message += " The transaction is rolled back."
		}
		return errors.Join(s.say(message), s.disconnect(), s.connect(ctx))
	case failure != nil:
		return s.say("(error) " + resp.Describe(failure))
	}
	return nil
}

// A completer finishes the names of commands, keywords and tables.
type completer struct {
	shell *shell
	// tables is not refreshed inside a transaction, where that would take locks.
	tables []string
}

func (c *completer) candidates(before []string) (list []string) {
	if len(before) == 0 || strings.EqualFold(before[0], "help") {
		for _, known := range language.All() {
			if !known.Hidden() {
				list = append(list, shortName(&known))
			}
		}
		return append(list, "help")
	}
	current := language.FindShort([]byte(before[0]))
	if current == nil {
		return nil
	}
	last := before[len(before)-1]
	if len(before) == 1 && strings.HasPrefix(current.Usage, "table") || strings.Contains(current.Usage, strings.ToUpper(last)+" table") {
		return c.tableNames()
	}
	for _, keyword := range current.Keywords {
		list = append(list, strings.ToLower(keyword))
	}
	return list
}

func (c *completer) tableNames() []string {
	if name := []byte("TP.TABLES"); !c.shell.inTransaction {
		values, _ := c.shell.link.call(language.Find(name), [][]byte{name}) // the next command meets any error again
		c.tables = nil
		for _, v := range values {
			c.tables = append(c.tables, renderValue(v))
		}
	}
	return c.tables
}

func (c *completer) complete(line string, at int, key rune) (string, int, bool) {
	if key != '\t' {
		return "", 0, false
	}
	start := strings.LastIndexByte(line[:at], ' ') + 1
	before := strings.Fields(line[:start])
	if len(before) == 0 && strings.HasPrefix(strings.ToUpper(line[start:at]), language.Prefix) {
		start += len(language.Prefix)
	}
	typed := line[start:at]
	matches := slices.DeleteFunc(slices.Clone(c.candidates(before)), func(word string) bool {
		return len(word) < len(typed) || !strings.EqualFold(word[:len(typed)], typed)
	})
	if len(matches) == 0 {
		return line, at, true
	}
	common := matches[0] + " "
	for _, word := range matches[1:] {
		for !strings.HasPrefix(word, common) {
			common = strings.ToValidUTF8(common[:len(common)-1], "")
		}
	}
	if len(common) <= len(typed) {
		_ = c.shell.say(strings.Join(matches, "  ")) // if it cannot write, ReadLine says so
		return line, at, true
	}
	return line[:start] + common + line[at:], start + len(common), true
}
