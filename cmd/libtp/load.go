package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
	"github.com/libtp/libtp/internal/progress"
)

// defaultTable takes the records of a file that names no table.
const defaultTable = "main"

var loadCommand = command{
	name:    "load",
	usage:   "DIR [FILE]",
	summary: "Read tables from text, in one transaction",
	details: "All of FILE, or of standard input, is loaded, or none of it. The environment and the tables are made\n" +
		"if need be. Dumps of Berkeley DB and LMDB, JSON Lines and CSV are recognized; plain text needs -T.",
	examples: []string{
		"libtp load ./db all.dump",
		"db5.3_dump -k old.db | libtp load ./db --table users",
		"libtp load ./db prices.csv --table prices --key-column SKU --value-column Price",
		"libtp load ./db -T --type recno --table lines < notes.txt",
	},
	define: func(flags *pflag.FlagSet) action {
		l := &loader{flags: flags}
		flags.StringVar(&l.table, "table", defaultTable, "the table's `name`, for a file that gives none or has just one")
		flags.BoolVar(&l.overwrite, "overwrite", false, "let a repeated key replace the earlier value")
		l.format, l.maker = formatFlags(flags), tableFlags(flags)
		readFlags(flags, &l.options)
		l.json, l.opener = jsonFlag(flags), envFlags(flags, toCreate)
		flags.BoolVar(&l.opener.options.Unprotected, "unprotected", false, "load into an unprotected environment, where a failure undoes nothing")
		return l.run
	},
}

// readFlags declares the flags that settle what a file leaves open.
func readFlags(flags *pflag.FlagSet, o *dump.ReadOptions) {
	flags.StringVar(&o.KeyColumn, "key-column", "", "the `name` of CSV's column of keys (default key)")
	flags.StringVar(&o.ValueColumn, "value-column", "", "the `name` of CSV's column of values (default value)")
	flags.BoolVar(&o.NoHeader, "no-header", false, "CSV has no header: a row is a key and a value, or a value alone")
	flags.BoolVar(&o.KeepBlankLines, "keep-blank-lines", false, "blank lines at the end of plain text are empty items")
	flags.Func("encoding", "the `name` of the file's code page, such as windows-1252, or bytes for none", func(name string) (err error) {
		o.Encoding, err = parseEncoding(name)
		return err
	})
	flags.Func("backslashes", "the `rule` for a backslash in print and plain text: escaped or literal", func(rule string) error {
		if o.Backslashes = dump.Backslashes(rule); o.Backslashes != dump.Escaped && o.Backslashes != dump.Literal {
			return errors.New("it is not escaped or literal")
		}
		return nil
	})
	flags.Func("max-line", "the longest line, in `bytes` or with K, M or G (default 64M)", func(text string) (err error) {
		o.MaxLine, err = parseByteCount(text)
		return err
	})
}

func parseByteCount(text string) (int, error) {
	shift := 0
	if text != "" {
		if shift = map[byte]int{'k': 10, 'm': 20, 'g': 30}[text[len(text)-1]|0x20]; shift != 0 {
			text = text[:len(text)-1]
		}
	}
	n, err := strconv.Atoi(text)
	if err != nil || n <= 0 || n > math.MaxInt/2>>shift {
		return 0, errors.New("it is not a size such as 4096 or 256M")
	}
	return n << shift, nil
}

type loader struct {
	flags     *pflag.FlagSet
	table     string
	overwrite bool
	json      *bool
	format    *formatChoice
	options   dump.ReadOptions
	maker     *tableMaker
	opener    *opener
}

func (l *loader) run(ctx context.Context, std streams, args []string) (err error) {
	dir, file := args[0], append(args, "-")[1]
	if err := l.checkFlags(dir, file); err != nil {
		return err
	}
	if file == "-" && std.inTerminal {
		std.notef("type the records, and then Ctrl-D")
	}
	in, err := openInput(ctx, std, file)
	if err != nil {
		return err
	}
	defer in.close()
	// A file that is wrong from its start is refused before a directory is made for it.
	p := &pass{loader: l, in: in, std: std}
	defer func() { p.bar.Close() }()
	if err := p.begin(); err != nil {
		return l.failure(std, p, err)
	}
	var committed bool
	err = l.opener.with(ctx, dir, func(env *libtp.Env) error {
		err := env.Update(ctx, func(tx *libtp.Tx) error {
			if p.tx != nil {
				if err := p.rewind(); err != nil {
					return err
				}
			}
			return p.load(tx)
		})
		committed = err == nil
		return err
	})
	if !committed {
		return l.failure(std, p, err)
	}
	p.finish()
	return errors.Join(l.summarize(std, p.targets), err)
}

func (l *loader) checkFlags(dir, file string) (err error) {
	o := &l.options
	if o.Format, err = l.format.settle(file); err != nil {
		return err
	}
	o.Delimiter = l.format.delimiter
	named := o.KeyColumn != "" || o.ValueColumn != ""
	if o.Format == "" && (named || o.NoHeader) {
		o.Format = dump.CSV
	}
	switch {
	case (named || o.NoHeader) && o.Format != dump.CSV:
		return usagef("--key-column, --value-column and --no-header are for CSV, not for %s", o.Format)
	case named && o.NoHeader:
		return usagef("columns have no names with --no-header")
	case l.table == "":
		return usagef("--table is empty")
	case isUnprotected(dir) && !l.opener.options.Unprotected:
		return usagef("%s is unprotected, so a load that fails would leave a part of the file in it: give --unprotected to accept that", dir)
	}
	return nil
}

// failure says what has become of the load, and names the file.
func (l *loader) failure(std streams, p *pass, err error) error {
	p.finish()
	switch {
	case p.tx == nil, errors.Is(err, libtp.ErrCommitUnknown):
	case l.opener.options.Unprotected:
		std.notef("the environment is unprotected: what was loaded before the failure stays")
	default:
		std.notef("the load is rolled back: nothing has changed")
	}
	if errors.As(err, new(*dump.Error)) {
		return fmt.Errorf("%s: %w", p.in.name, err)
	}
	return err
}

func (l *loader) summarize(std streams, targets []*target) error {
	if *l.json {
		return printJSON(std.out, append([]*target{}, targets...))
	}
	if len(targets) == 0 {
		std.notef("the input is empty: nothing is loaded")
	}
	for _, t := range targets {
		std.notef("loaded %s into table %q", plural(t.Records, "record"), t.Name)
	}
	return nil
}

// A pass is one attempt to load the input.
type pass struct {
	*loader
	in  *input
	std streams

	bar      progress.Bar
	warnings []string
	reader   dump.Reader
	section  dump.Table
	atEnd    bool

	tx      *libtp.Tx
	targets []*target
	byName  map[string]*target // by the name in the file
}

// maxWarnings bounds the memory and the noise of a file that has one on every line.
const maxWarnings = 20

// Read counts the input's bytes on their way to the reader.
func (p *pass) Read(buf []byte) (int, error) {
	n, err := p.in.Read(buf)
	p.bar.Add(int64(n))
	return n, err
}

// begin reads up to the first record.
func (p *pass) begin() (err error) {
	if p.in.file != nil {
		p.bar = progress.NewBytes(p.std.err, "loading", p.in.size)
	} else if !p.std.inTerminal {
		p.bar = progress.NewBytes(p.std.err, "loading", progress.Unknown)
	}
	options := p.options
	options.Warn = func(message string) {
		if len(p.warnings) < maxWarnings {
			p.warnings = append(p.warnings, message)
		} else if len(p.warnings) == maxWarnings {
			p.warnings = append(p.warnings, "there are more warnings")
		}
	}
	if p.reader, err = dump.NewReader(p, options); err != nil {
		return err
	}
	return p.nextSection()
}

// finish erases the bar, and prints the warnings that would have spoilt it.
func (p *pass) finish() {
	p.bar.Close()
	for _, message := range p.warnings {
		p.std.notef("%s: %s", p.in.name, message)
	}
	p.bar, p.warnings = progress.Bar{}, nil
}

// rewind begins again after a deadlock, or after the environment has had to recover.
func (p *pass) rewind() error {
	if p.in.file == nil {
		return errors.New("the load met a deadlock or a recovery, and cannot read a pipe twice: run it again, or load from a file")
	}
	if _, err := p.in.file.Seek(p.in.start, io.SeekStart); err != nil {
		return err
	}
	p.bar.Close()
	p.warnings = nil
	return p.begin()
}

func (p *pass) nextSection() (err error) {
	p.section, err = p.reader.Section()
	if p.atEnd = errors.Is(err, io.EOF); p.atEnd {
		return nil
	}
	return err
}

func (p *pass) load(tx *libtp.Tx) error {
	p.tx, p.targets, p.byName = tx, nil, map[string]*target{}
	for !p.atEnd {
		t, err := p.target()
		if err != nil {
			return &dump.Error{Line: p.reader.Line(), Err: err}
		}
		for {
			record, err := p.reader.Record(t.numbered)
			if err != nil && errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return err
			}
			if err := t.store(tx, record, p.overwrite); err != nil {
				return &dump.Error{Line: p.reader.Line(), Err: err}
			}
		}
		if err := p.nextSection(); err != nil {
			return err
		}
	}
	return nil
}

// target returns where the current section's records go.
func (p *pass) target() (*target, error) {
	name, renamed := p.section.Name, p.flags.Changed("table")
	if name == "" && !renamed {
		name = p.table
	}
	t := p.byName[name]
	if t == nil {
		tableName := name
		if renamed && len(p.targets) > 0 {
			return nil, usagef("the file holds several tables, and --table can name only one: leave it out")
		} else if renamed {
			tableName = p.table
		}
		table, created, err := p.maker.open(p.tx, tableName, p.section.Settings)
		if err != nil {
			return nil, err
		}
		t = newTarget(table, created)
		p.targets, p.byName[name] = append(p.targets, t), t
	}
	if p.section.Kind == "" {
		return t, nil
	}
	// Other differences change no record, or show up as a repeated key.
	want, err := p.maker.apply(p.section.Settings)
	if have := t.settings; err == nil && ((want.Kind == dump.Recno) != t.numbered || have.Length != 0 && have.Length != want.Length) {
		return nil, fmt.Errorf("the file has a table that is %q, and table %q is %q: load into another with --table, "+
			"or convert with --type and --length", want, t.Name, have)
	}
	return t, err
}
