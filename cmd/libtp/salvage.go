package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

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
