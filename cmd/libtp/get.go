package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

var getCommand = command{
	name:    "get",
	usage:   "DIR TABLE KEY",
	summary: "Print a key's value",
	details: "Into a pipe or a file the value goes exactly, with no newline added. On a terminal it is escaped.\n" +
		"The key of a recno table is the record's number.",
	examples: []string{"libtp get ./db fruit apple", "libtp get ./db photos cat > cat.jpg", "libtp get ./db blobs --hex 00ff"},
	define: func(flags *pflag.FlagSet) action {
		all := flags.BoolP("all", "a", false, "print all the values of a key with duplicates, one on a line")
		asJSON, notation, opener := jsonFlag(flags), notationFlags(flags), envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			return opener.view(ctx, args[0], func(tx *libtp.Tx) error {
				t, err := tx.OpenTable(args[1])
				if err != nil {
					return err
				}
				key, err := notation.parseKey(args[2], isNumbered(t))
				if err != nil {
					return err
				}
				p := recordPrinter{std: std, notation: notation, numbered: isNumbered(t), json: *asJSON, keys: *asJSON, values: true}
				if *all || *asJSON || !notation.exact(std) {
					p.terminator = "\n"
				}
				for value := range t.Values(tx, key) {
					if !p.print(key, value) || !*all {
						break
					}
				}
				if p.count == 0 && tx.Err() == nil {
					return keyNotFound(args[2], args[1])
				}
				return p.flush()
			})
		}
	},
}
