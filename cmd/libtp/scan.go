package main

import (
	"bytes"
	"context"
	"slices"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
)

var scanCommand = command{
	name:    "scan",
	usage:   "DIR TABLE",
	summary: "Print a table's records in order",
	details: "A line is a key, a tab and a value, all from one snapshot. In a pipe they are exact, so for data with\n" +
		"tabs or newlines use --json, --escaped or --null. A hash table has no order: --prefix, --from and\n" +
		"--to then pick from all of it.",
	examples: []string{
		"libtp scan ./db fruit --prefix ap",
		"libtp scan ./db events --reverse --limit 10",
		"libtp scan ./db fruit --from a --to m --json",
	},
	define: func(flags *pflag.FlagSet) action {
		s := &scanner{flags: flags}
		flags.StringVar(&s.prefix, "prefix", "", "only keys that begin with this `text`")
		flags.StringVar(&s.from, "from", "", "only this `key` and those after it")
		flags.StringVar(&s.to, "to", "", "only keys before this `key`")
		flags.BoolVarP(&s.reverse, "reverse", "r", false, "begin at the end")
		flags.Int64VarP(&s.limit, "limit", "n", 0, "stop after this `number` of records")
		flags.BoolVarP(&s.keysOnly, "keys", "k", false, "print only the keys")
		flags.BoolVarP(&s.null, "null", "0", false, "end each key and each value with a zero byte")
		s.json, s.notation, s.opener = jsonFlag(flags), notationFlags(flags), envFlags(flags, toRead)
		return s.run
	},
}

type scanner struct {
	flags                   *pflag.FlagSet
	prefix, from, to        string
	reverse, keysOnly, null bool
	limit                   int64
	json                    *bool
	notation                *notation
	opener                  *opener
}

func (s *scanner) run(ctx context.Context, std streams, args []string) error {
	switch {
	case s.limit < 0:
		return usagef("--limit cannot be negative")
	case s.null && *s.json:
		return usagef("--null and --json exclude each other")
	}
	return s.opener.view(ctx, args[0], func(tx *libtp.Tx) error {
		t, err := tx.OpenTable(args[1])
		if err != nil {
			return err
		}
		keys, err := s.keyRange(isNumbered(t))
		if err != nil {
			return err
		}
		p := recordPrinter{
			std: std, notation: s.notation, numbered: isNumbered(t), json: *s.json,
			keys: true, values: !s.keysOnly, separator: "\t", terminator: "\n",
		}
		if s.null {
			p.separator, p.terminator = "\x00", "\x00"
		}
		keys.walk(t.Cursor(tx), settingsOf(t).Kind != dump.Hash, s.reverse, func(key, value []byte) bool {
			return (p.count < s.limit || !s.flags.Changed("limit")) && p.print(key, value)
		})
		return p.flush()
	})
}

// A keyRange is the keys in [from, to). A nil to is unbounded.
type keyRange struct{ from, to []byte }

func (s *scanner) keyRange(numbered bool) (r keyRange, err error) {
	if s.flags.Changed("from") {
		if r.from, err = s.notation.parseKey(s.from, numbered); err != nil {
			return r, err
		}
	}
	if s.flags.Changed("to") {
		if r.to, err = s.notation.parseKey(s.to, numbered); err != nil {
			return r, err
		}
	}
	if numbered && s.prefix != "" {
		return r, usagef("record numbers have no prefix: use --from and --to")
	}
	prefix, err := s.notation.parse(s.prefix)
	if bytes.Compare(prefix, r.from) > 0 {
		r.from = prefix
	}
	if end := prefixEnd(prefix); end != nil && (r.to == nil || bytes.Compare(end, r.to) < 0) {
		r.to = end
	}
	return r, err
}

// prefixEnd returns the first key after all that begin with prefix, or nil if there is none.
func prefixEnd(prefix []byte) []byte {
	for i, c := range slices.Backward(prefix) {
		if c != 0xff {
			return append(bytes.Clone(prefix[:i]), c+1)
		}
	}
	return nil
}

func (r keyRange) has(key []byte) bool {
	return bytes.Compare(key, r.from) >= 0 && (r.to == nil || bytes.Compare(key, r.to) < 0)
}

// walk yields the range's records. An error is left in the cursor's transaction.
func (r keyRange) walk(c *libtp.Cursor, ordered, reverse bool, yield func(key, value []byte) bool) {
	step, ok := c.Next, false
	switch {
	case !reverse && ordered && len(r.from) > 0:
		ok = c.Seek(r.from)
	case !reverse:
		ok = c.First()
	case ordered && r.to != nil && c.Seek(r.to):
		step, ok = c.Prev, c.Prev()
	default:
		step, ok = c.Prev, c.Last()
	}
	for ; ok; ok = step() {
		if inside := r.has(c.Key()); inside && !yield(c.Key(), c.Value()) || !inside && ordered {
			return
		}
	}
}

// A recordPrinter buffers records for standard output.
type recordPrinter struct {
	std                   streams
	notation              *notation
	numbered, json        bool
	keys, values          bool
	separator, terminator string

	count       int64
	buf, number []byte
	err         error
}

// print reports whether there is any use in going on.
func (p *recordPrinter) print(key, value []byte) bool {
	if p.count++; p.numbered {
		p.number = appendNumber(p.number[:0], key)
		key = p.number
	}
	if p.json {
		p.appendJSON(key, value)
	} else {
		p.appendPlain(key, value)
	}
	p.buf = append(p.buf, p.terminator...)
	return len(p.buf) < chunkSize || p.flush() == nil
}

func (p *recordPrinter) appendJSON(key, value []byte) {
	if p.buf = dump.AppendJSONKey(append(p.buf, '{'), key, p.numbered); p.values {
		p.buf = dump.AppendJSONValue(append(p.buf, ','), value)
	}
	p.buf = append(p.buf, '}')
}

func (p *recordPrinter) appendPlain(key, value []byte) {
	if p.keys && p.numbered {
		p.buf = append(p.buf, key...)
	} else if p.keys {
		p.buf = p.notation.appendShown(p.buf, key, p.std)
	}
	if p.values {
		p.buf = p.notation.appendShown(append(p.buf, p.separator...), value, p.std)
	}
}

func (p *recordPrinter) flush() error {
	if p.err == nil && len(p.buf) > 0 {
		_, p.err = p.std.out.Write(p.buf)
	}
	p.buf = p.buf[:0]
	return p.err
}
