package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

var locksCommand = command{
	name:     "locks",
	usage:    "DIR",
	summary:  "Show who holds which lock, and who waits for whom",
	details:  "An owner is a transaction. Waiters come first.",
	examples: []string{"libtp locks ./db", "libtp locks ./db --json"},
	define: func(flags *pflag.FlagSet) action {
		asJSON, opener := jsonFlag(flags), envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			return opener.with(ctx, args[0], func(env *libtp.Env) error {
				locks, err := env.Locks(ctx)
				if err != nil {
					return err
				}
				return printLocks(std, locks, *asJSON)
			})
		}
	},
}

// A lockInfo is a lock as JSON has it.
type lockInfo struct {
	Table    string   `json:"table"`
	Object   string   `json:"object"`
	Owner    uint32   `json:"owner"`
	Process  string   `json:"process"`
	Held     string   `json:"held,omitempty"`
	Wanted   string   `json:"wanted,omitempty"`
	WaitsFor []uint32 `json:"waits_for,omitempty"`
}

func printLocks(std streams, locks []libtp.Lock, asJSON bool) error {
	slices.SortFunc(locks, func(a, b libtp.Lock) int {
		return cmp.Or(cmp.Compare(b.Wanted, a.Wanted), cmp.Compare(a.Owner, b.Owner), cmp.Compare(a.Table, b.Table), cmp.Compare(b.Object, a.Object))
	})
	infos, sheet := []lockInfo{}, newSheet("OWNER", "TABLE", "OBJECT", "HOLDS", "WANTS", "WAITS FOR", "PROCESS")
	for _, l := range locks {
		infos = append(infos, lockInfo{l.Table, l.Object, l.Owner, l.Process, l.Held, l.Wanted, l.WaitsFor})
		sheet.add(fmt.Sprint(l.Owner), readable(l.Table), l.Object, l.Held, l.Wanted, strings.Trim(fmt.Sprint(l.WaitsFor), "[]"), l.Process)
	}
	switch {
	case asJSON:
		return printJSON(std.out, infos)
	case len(locks) == 0:
		std.notef("nobody holds a lock")
		return nil
	}
	return sheet.print(std.out)
}

var logCommand = command{
	name:    "log",
	usage:   "DIR",
	summary: "Print the log's records",
	details: "They run from the oldest that a recovery would need, so an idle environment has few. A line has the\n" +
		"LSN, the transaction (the LSN of its first record), the size and the type. The wording may change.",
	examples: []string{"libtp log ./db | less", "libtp log ./db --transaction 4211 --json"},
	define: func(flags *pflag.FlagSet) action {
		from := flags.Uint64("from", 0, "begin at this `LSN`")
		transaction := flags.Uint64("transaction", 0, "only the transaction that began at this `LSN`")
		limit := flags.Uint64P("limit", "n", 0, "stop after this `number` of records")
		asJSON, opener := jsonFlag(flags), envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			return opener.with(ctx, args[0], func(env *libtp.Env) error {
				out, count := bufio.NewWriterSize(std.out, chunkSize), uint64(0)
				err := env.ReadLog(ctx, func(r libtp.LogRecord) bool {
					if r.LSN < *from || *transaction != 0 && r.Transaction != *transaction {
						return true
					}
					count++
					return (count <= *limit || !flags.Changed("limit")) && printLogRecord(out, r, *asJSON) == nil
				})
				return cmp.Or(out.Flush(), err)
			})
		}
	},
}

// A logInfo is a log record as JSON has it.
type logInfo struct {
	LSN         uint64 `json:"lsn"`
	Transaction uint64 `json:"transaction,omitempty"`
	Size        int    `json:"size"`
	Type        string `json:"type"`
	Detail      string `json:"detail,omitempty"`
}

func printLogRecord(out *bufio.Writer, r libtp.LogRecord, asJSON bool) error {
	if asJSON {
		return printJSON(out, logInfo{r.LSN, r.Transaction, r.Size, r.Type, r.Detail})
	}
	transaction := "-"
	if r.Transaction != 0 {
		transaction = fmt.Sprint(r.Transaction)
	}
	line := fmt.Sprintf("%12d %12s %6d  %-12s %s", r.LSN, transaction, r.Size, r.Type, r.Detail)
	_, err := fmt.Fprintln(out, harmless(strings.TrimRight(line, " ")))
	return err
}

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
