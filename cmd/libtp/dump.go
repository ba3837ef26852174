package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
	"github.com/libtp/libtp/internal/progress"
)

var dumpCommand = command{
	name:    "dump",
	usage:   "DIR [TABLE]",
	summary: "Write one table, or all, as text",
	details: "All comes from one snapshot. The default format is Berkeley DB's bytevalue, which db_load reads.\n" +
		"Indexes are left out. Plain text holds one table, without its name or type.",
	examples: []string{
		"libtp dump ./db > all.dump",
		"libtp dump ./db fruit --output fruit.csv",
		"libtp dump ./db fruit --unnamed | db5.3_load fruit.db",
	},
	define: func(flags *pflag.FlagSet) action {
		d := &dumper{format: formatFlags(flags)}
		d.format.shortFlag(flags, dump.Print, "p")
		flags.BoolVar(&d.json, "json", false, "short for --format jsonl")
		flags.StringVarP(&d.output, "output", "o", "-", "write this `file`, whole or not at all; .csv, .tsv and .jsonl choose the format")
		flags.BoolVar(&d.unnamed, "unnamed", false, "leave out the name of the one table")
		d.opener = envFlags(flags, toRead)
		return d.run
	},
}

// progressStep is how many records pass between two updates of a bar.
const progressStep = 4096

type dumper struct {
	format        *formatChoice
	output        string
	json, unnamed bool
	opener        *opener
}

func (d *dumper) run(ctx context.Context, std streams, args []string) error {
	if d.json {
		d.format.formats = append(d.format.formats, dump.JSONLines)
	}
	format, err := d.format.settle(d.output)
	if err != nil {
		return err
	}
	o := dump.WriteOptions{
		Format: cmp.Or(format, dump.Bytevalue), Delimiter: d.format.delimiter, Names: !d.unnamed, Settings: true,
		Warn: func(message string) { std.notef("%s", message) },
	}
	if strings.EqualFold(filepath.Ext(d.output), ".tsv") {
		o.Delimiter = cmp.Or(o.Delimiter, '\t')
	}
	return d.opener.view(ctx, args[0], func(tx *libtp.Tx) error {
		tables, err := openTables(tx, args[1:])
		switch {
		case err != nil:
			return err
		case len(tables) > 1 && (d.unnamed || format == dump.Text):
			return usagef("there are %d tables, and a dump without names holds one: say which", len(tables))
		case len(args) > 1 && format == dump.CSV:
			o.Names, o.Settings = false, settingsOf(tables[0]) != dump.Settings{Kind: dump.BTree}
		}
		var bar progress.Bar
		if d.output != "-" || !std.outTerminal {
			bar = progress.New(std.err, "dumping records", progress.Unknown)
		}
		defer bar.Close()
		write := func(out io.Writer) error { return writeTables(out, tx, tables, o, bar) }
		if d.output == "-" {
			return write(std.out)
		}
		return replaceFile(d.output, write)
	})
}

func writeTables(out io.Writer, tx *libtp.Tx, tables []*libtp.Table, o dump.WriteOptions, bar progress.Bar) error {
	w, err := dump.NewWriter(out, o)
	if err != nil {
		return err
	}
	var number []byte
	var count int64
	for _, t := range tables {
		numbered := isNumbered(t)
		dense := numbered && (o.Format == dump.Print || o.Format == dump.Text) && isDense(tx, t)
		w.Begin(dump.Table{Name: t.Name(), Settings: settingsOf(t)}, dense)
		for key, value := range t.All(tx) {
			if numbered {
				number = appendNumber(number[:0], key)
				key = number
			}
			if err := w.Write(key, value); err != nil {
				return err
			}
			if count++; count%progressStep == 0 {
				bar.Add(progressStep)
			}
		}
		if err := tx.Err(); err != nil {
			return fmt.Errorf("the dump is incomplete: %w", err)
		}
		w.End()
	}
	return w.Flush()
}

// isDense reports whether a recno table's numbers count up from 1 without a gap.
func isDense(tx *libtp.Tx, t *libtp.Table) bool {
	var count uint64
	for key := range t.All(tx) {
		if count++; binary.BigEndian.Uint64(key) != count {
			return false
		}
	}
	return true
}

// replaceFile gives a file its new content only once that is whole and on disk. A new
// file is its owner's alone, as an environment is.
func replaceFile(path string, write func(io.Writer) error) (err error) {
	mode := fs.FileMode(0o600)
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	} else if err == nil {
		mode = info.Mode().Perm()
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
	}
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*.part")
	if err != nil {
		return err
	}
	if err = write(f); err == nil {
		err = errors.Join(f.Chmod(mode), f.Sync())
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}
