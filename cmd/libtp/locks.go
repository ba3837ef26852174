package main

import (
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
