package main

import (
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
