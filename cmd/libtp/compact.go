package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

var compactCommand = command{
	name:     "compact",
	usage:    "DIR [TABLE]",
	summary:  "Give back the space that one table, or all, no longer use",
	details:  "Each table is copied to a new file while others go on writing, so there must be room for the copy and its log.",
	examples: []string{"libtp compact ./db", "libtp compact ./db events --json"},
	define: func(flags *pflag.FlagSet) action {
		asJSON, opener := jsonFlag(flags), envFlags(flags, toWrite)
		return func(ctx context.Context, std streams, args []string) error {
			return opener.with(ctx, args[0], func(env *libtp.Env) error { return compactTables(ctx, std, env, args[1:], *asJSON) })
		}
	},
}

// A compaction is the size of a table's files, with those of its indexes.
type compaction struct {
	Table  string `json:"table"`
	Before int64  `json:"bytes_before"`
	After  int64  `json:"bytes_after"`
}

func compactTables(ctx context.Context, std streams, env *libtp.Env, names []string, asJSON bool) error {
	var tables []*libtp.Table
	if err := env.View(ctx, func(tx *libtp.Tx) (err error) {
		tables, err = openTables(tx, names)
		return err
	}); err != nil {
		return err
	}
	done, sheet := []compaction{}, newSheet("TABLE", "BYTES BEFORE", "BYTES AFTER")
	for _, t := range tables {
		c := compaction{Table: t.Name()}
		err := showTime(std, "compacting "+readable(t.Name()), func() (err error) {
			if c.Before, err = fileBytes(ctx, env, t); err == nil {
				err = env.Compact(ctx, t)
			}
			if err == nil {
				c.After, err = fileBytes(ctx, env, t)
			}
			return err
		})
		if errors.Is(err, libtp.ErrNotFound) && len(names) == 0 {
			continue // it has been dropped meanwhile
		} else if err != nil {
			return err
		}
		done = append(done, c)
		sheet.add(readable(c.Table), fmt.Sprint(c.Before), fmt.Sprint(c.After))
	}
	if asJSON {
		return printJSON(std.out, done)
	}
	return sheet.print(std.out)
}

func fileBytes(ctx context.Context, env *libtp.Env, t *libtp.Table) (total int64, err error) {
	err = env.View(ctx, func(tx *libtp.Tx) error {
		total = 0
		return eachFile(tx, t, func(_ string, stats libtp.TableStats) { total += stats.FileBytes })
	})
	return total, err
}
