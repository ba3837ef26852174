package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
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
		flags.BoolVar(&l.allowEmpty, "allow-empty", false, "succeed if the input is empty")
		l.format, l.maker = formatFlags(flags), tableFlags(flags)
		readFlags(flags, &l.options)
		l.json, l.opener = jsonFlag(flags), envFlags(flags, toCreate)
		l.opener.cacheFlag(flags)
		flags.BoolVar(&l.opener.options.Unprotected, "unprotected", false, "load into an unprotected environment, where a failure undoes nothing")
		return l.run
	},
}

// readFlags declares the flags that settle what a file leaves open.
func readFlags(flags *pflag.FlagSet, o *dump.ReadOptions) {
	flags.StringVar(&o.KeyColumn, "key-column", "", "the `name` of CSV's column of keys (default key)")
	flags.StringVar(&o.ValueColumn, "value-column", "", "the `name` of CSV's column of values (default value)")
	flags.BoolVar(&o.NoHeader, "no-header", false, "CSV has no header: a row is a key and a value, or a value alone")
	flags.BoolVar(&o.Trim, "trim", false, "remove the spaces around the cells of CSV that are not quoted")
	flags.BoolVar(&o.KeepBlankLines, "keep-blank-lines", false, "blank lines at the end of plain text are empty items")
	encodingFlag(flags, &o.Encoding)
	flags.Func("backslashes", "the `rule` for a backslash in print and plain text: escaped or literal", func(rule string) error {
		if o.Backslashes = dump.Backslashes(rule); o.Backslashes != dump.Escaped && o.Backslashes != dump.Literal {
			return errors.New("it is not escaped or literal")
		}
		return nil
	})
	sizeFlag(flags, &o.MaxLine, "max-line", dump.DefaultMaxLine, "refuse a line that is longer than this `size`")
}

type loader struct {
	flags      *pflag.FlagSet
	table      string
	overwrite  bool
	allowEmpty bool
	json       *bool
	format     *formatChoice
	options    dump.ReadOptions
	maker      *tableMaker
	opener     *opener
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
	p := &pass{loader: l, dir: dir, in: in, std: std}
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
	for _, t := range targets {
		std.notef("loaded %s into table %q", plural(t.Records, "record"), t.Name)
	}
	return nil
}
