package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

var preparedCommand = command{
	name:    "prepared",
	usage:   "DIR",
	summary: "List the prepared transactions, or decide one",
	details: "A prepared transaction keeps its locks until it is decided. Decide one here only if its coordinator\n" +
		"never will, and as the other participants did.",
	examples: []string{"libtp prepared ./db", "libtp prepared ./db --commit order-17"},
	define: func(flags *pflag.FlagSet) action {
		commit := flags.String("commit", "", "commit the transaction with this `id`")
		rollback := flags.String("rollback", "", "roll back the transaction with this `id`")
		asJSON, notation, opener := jsonFlag(flags), notationFlags(flags), envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			decide, arg := (*libtp.Env).CommitPrepared, *commit
			switch commits, rollsBack := flags.Changed("commit"), flags.Changed("rollback"); {
			case commits && rollsBack:
				return usagef("--commit and --rollback exclude each other")
			case rollsBack:
				decide, arg = (*libtp.Env).RollbackPrepared, *rollback
			case !commits:
				return opener.with(ctx, args[0], func(env *libtp.Env) error { return listPrepared(ctx, std, env, notation, *asJSON) })
			}
			id, err := notation.parse(arg)
			if err != nil {
				return err
			}
			opener.intent = toWrite
			return opener.with(ctx, args[0], func(env *libtp.Env) error { return decide(env, ctx, string(id)) })
		}
	},
}

func listPrepared(ctx context.Context, std streams, env *libtp.Env, n *notation, asJSON bool) error {
	ids, err := env.Prepared(ctx)
	if err != nil {
		return err
	}
	std.outTerminal = std.outTerminal && !asJSON
	texts := []string{}
	for _, id := range ids {
		texts = append(texts, string(n.appendShown(nil, []byte(id), std)))
	}
	if asJSON {
		return printJSON(std.out, texts)
	}
	std.outTerminal = false // they are escaped already
	return printNames(std, texts)
}
