package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
)

var tablesCommand = command{
	name:     "tables",
	usage:    "DIR",
	summary:  "List the tables",
	examples: []string{"libtp tables ./db", "libtp tables ./db --long"},
	define: func(flags *pflag.FlagSet) action {
		long := flags.BoolP("long", "l", false, "show each table's type and indexes")
		asJSON, opener := jsonFlag(flags), envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			return opener.view(ctx, args[0], func(tx *libtp.Tx) error {
				names, err := tx.Tables()
				if err != nil {
					return err
				}
				if !*long && !*asJSON {
					return printNames(std, names)
				}
				return printTables(std, tx, names, *asJSON)
			})
		}
	},
}

// A tableInfo is a table's description, as JSON has it.
type tableInfo struct {
	Name       string          `json:"name"`
	Type       dump.Kind       `json:"type"`
	Duplicates dump.Duplicates `json:"duplicates,omitempty"`
	Length     int             `json:"length,omitempty"`
	Pad        string          `json:"pad,omitempty"`
	Indexes    []string        `json:"indexes"`

	words string
}

func describeTable(tx *libtp.Tx, name string) (tableInfo, error) {
	t, err := tx.OpenTable(name)
	if err != nil && tx.Err() == nil && !errors.Is(err, libtp.ErrNotFound) {
		// Its method is a program's own, which is no reason to hide the other tables.
		return tableInfo{Name: name, Type: "other", Indexes: []string{}, words: "other"}, nil
	} else if err != nil {
		return tableInfo{}, err
	}
	s := settingsOf(t)
	info := tableInfo{Name: name, Type: s.Kind, Duplicates: s.Duplicates, Length: s.Length, Indexes: []string{}, words: s.String()}
	if s.Length != 0 {
		info.Pad = fmt.Sprintf("0x%02x", s.Pad)
	}
	indexes, err := t.Indexes(tx)
	for _, ix := range indexes {
		info.Indexes = append(info.Indexes, ix.Name())
	}
	return info, err
}

func printTables(std streams, tx *libtp.Tx, names []string, asJSON bool) error {
	infos, sheet := []tableInfo{}, newSheet("TABLE", "TYPE", "INDEXES")
	for _, name := range names {
		info, err := describeTable(tx, name)
		if err != nil {
			return err
		}
		infos = append(infos, info)
		sheet.add(readable(name), info.words, readable(strings.Join(info.Indexes, ", ")))
	}
	if asJSON {
		return printJSON(std.out, infos)
	}
	return sheet.print(std.out)
}

func printNames(std streams, names []string) error {
	for _, name := range names {
		if _, err := fmt.Fprintln(std.out, shown(name, std)); err != nil {
			return err
		}
	}
	return nil
}

var dropCommand = command{
	name:    "drop",
	usage:   "DIR TABLE",
	summary: "Remove a table, or one of its indexes",
	details: "The tool cannot write to a table with an index, since it lacks the key function. Drop the index\n" +
		"first: the program that owns it builds it again when it next calls Env.Index.",
	examples: []string{"libtp drop ./db scratch", "libtp drop ./db users --index by-email"},
	define: func(flags *pflag.FlagSet) action {
		index := flags.String("index", "", "remove only the index of this `name`, and keep the table")
		opener := envFlags(flags, toWrite)
		return func(ctx context.Context, _ streams, args []string) error {
			return opener.update(ctx, args[0], func(tx *libtp.Tx) error {
				// An empty name, as from an unset variable, must not cost the table.
				if !flags.Changed("index") {
					return tx.DropTable(args[1])
				}
				t, err := tx.OpenTable(args[1])
				if err != nil {
					return err
				}
				return t.DropIndex(tx, *index)
			})
		}
	},
}
