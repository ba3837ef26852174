package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

var verifyCommand = command{
	name:    "verify",
	usage:   "DIR",
	summary: "Check every page and every table's structure",
	details: "Damage gives exit code 4. Writers to a table wait while it is checked; to spare a large busy table\n" +
		"that, verify a backup.",
	examples: []string{"libtp verify ./db", "libtp verify ./db --json"},
	define: func(flags *pflag.FlagSet) action {
		asJSON, opener := jsonFlag(flags), envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			err := showTime(std, "verifying", func() error {
				return opener.with(ctx, args[0], func(env *libtp.Env) error { return env.Verify(ctx) })
			})
			verdict := struct {
				OK     bool   `json:"ok"`
				Damage string `json:"damage,omitempty"`
			}{OK: err == nil}
			if classify(ctx, err) == exitDamage {
				verdict.Damage = inToolTerms.Replace(err.Error())
				err = fmt.Errorf("%w\nRestore a backup, or see libtp salvage --help", err)
			} else if err != nil {
				return err
			}
			if *asJSON {
				return errors.Join(err, printJSON(std.out, verdict))
			}
			if verdict.OK {
				_, err = fmt.Fprintln(std.out, "ok")
			}
			return err
		}
	},
}

var checkpointCommand = command{
	name:     "checkpoint",
	usage:    "DIR",
	summary:  "Write all changes to the tables' files, and trim the log",
	details:  "Nobody has to, since checkpoints are taken in the background. It shortens the next recovery.",
	examples: []string{"libtp checkpoint ./db"},
	define: func(flags *pflag.FlagSet) action {
		opener := envFlags(flags, toWrite)
		return func(ctx context.Context, std streams, args []string) error {
			return showTime(std, "checkpointing", func() error {
				return opener.with(ctx, args[0], func(env *libtp.Env) error { return env.Checkpoint(ctx) })
			})
		}
	},
}

var backupCommand = command{
	name:    "backup",
	usage:   "DIR NEWDIR",
	summary: "Copy the environment as it is at one moment",
	details: "NEWDIR must be empty or not exist. The copy is an environment like any other: to restore it, use it\n" +
		"or move it into place.",
	examples: []string{"libtp backup ./db /backups/monday && libtp verify /backups/monday"},
	define: func(flags *pflag.FlagSet) action {
		opener := envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			return opener.with(ctx, args[0], func(env *libtp.Env) error {
				return showGrowth(std, "copying", args[1], func() error { return env.Backup(ctx, args[1]) })
			})
		}
	},
}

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
		stats, err := t.Stats(tx)
		if err != nil {
			return err
		}
		total = stats.FileBytes
		indexes, err := t.Indexes(tx)
		for _, ix := range indexes {
			if stats, err = ix.Stats(tx); err != nil {
				break
			}
			total += stats.FileBytes
		}
		return err
	})
	return total, err
}

var salvageCommand = command{
	name:    "salvage",
	usage:   "DIR NEWDIR",
	summary: "Copy what can be read of a damaged environment to a new one",
	details: "NEWDIR must be empty or not exist. Indexes are left out. If anything may have been lost the exit code\n" +
		"is 4, and NEWDIR holds the rest.",
	examples: []string{"libtp salvage ./db ./db-saved"},
	define: func(flags *pflag.FlagSet) action {
		asJSON, opener := jsonFlag(flags), envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			if args[0] == "" || args[1] == "" {
				return usagef("a directory's name is empty")
			}
			var report *libtp.SalvageReport
			if err := showGrowth(std, "salvaging", args[1], func() (err error) {
				report, err = libtp.Salvage(ctx, args[0], args[1], &opener.options)
				return err
			}); err != nil {
				return err
			}
			return printSalvage(std, report, args[1], *asJSON)
		}
	},
}

// A salvageInfo is a salvage's report as JSON has it.
type salvageInfo struct {
	Tables     []salvagedTable `json:"tables"`
	OpenError  string          `json:"open_error,omitempty"`
	WithoutLog bool            `json:"without_log"`
}

type salvagedTable struct {
	Name         string `json:"name"`
	Records      int64  `json:"records"`
	DamagedPages int64  `json:"damaged_pages"`
	LostValues   int64  `json:"lost_values"`
	Note         string `json:"note,omitempty"`
}

func printSalvage(std streams, report *libtp.SalvageReport, dir string, asJSON bool) error {
	info := salvageInfo{[]salvagedTable{}, inToolTerms.Replace(report.OpenError), report.WithoutLog}
	sheet, damaged := newSheet("TABLE", "RECORDS", "DAMAGED PAGES", "LOST VALUES", "NOTE"), report.OpenError != ""
	for _, t := range report.Tables {
		info.Tables = append(info.Tables, salvagedTable{t.Name, t.Records, t.DamagedPages, t.LostValues, t.Note})
		sheet.add(readable(t.Name), fmt.Sprint(t.Records), fmt.Sprint(t.DamagedPages), fmt.Sprint(t.LostValues), t.Note)
		damaged = damaged || t.DamagedPages > 0 || t.LostValues > 0
	}
	if info.OpenError != "" {
		std.notef("the environment does not open: %s", info.OpenError)
	}
	if info.WithoutLog {
		std.notef("there was no log to use: recent commits may be missing, and parts of transactions may be there")
	}
	var loss error
	if damaged {
		loss = fmt.Errorf("%w: records may be lost; what could be read is in %s", libtp.ErrCorrupt, dir)
	}
	if asJSON {
		return cmp.Or(printJSON(std.out, info), loss)
	}
	return cmp.Or(sheet.print(std.out), loss)
}
