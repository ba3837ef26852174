package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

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
