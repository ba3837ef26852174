package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
	"github.com/libtp/libtp/internal/errs"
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
			return opener.with(ctx, args[0], func(env *libtp.Env) error {
				var names []string
				if err := env.View(ctx, func(tx *libtp.Tx) (err error) {
					names, err = tx.Tables()
					return err
				}); err != nil {
					return err
				}
				if !*long && !*asJSON {
					return printNames(std, names)
				}
				return printTables(ctx, std, env, names, *asJSON)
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
	if err != nil {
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

// printTables takes a snapshot for each table, since one that cannot be opened dooms its transaction.
func printTables(ctx context.Context, std streams, env *libtp.Env, names []string, asJSON bool) error {
	infos, sheet := []tableInfo{}, newSheet("TABLE", "TYPE", "INDEXES")
	for _, name := range names {
		var info tableInfo
		switch err := env.View(ctx, func(tx *libtp.Tx) (err error) {
			info, err = describeTable(tx, name)
			return err
		}); {
		case errors.Is(err, errs.ErrUnfit): // its method is a program's own
			info = tableInfo{Name: name, Type: "other", Indexes: []string{}, words: "other"}
		case errors.Is(err, libtp.ErrNotFound): // it has been dropped meanwhile
			continue
		case err != nil:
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
