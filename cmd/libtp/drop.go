package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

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
