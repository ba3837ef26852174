package main

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/pflag"
)

var versionCommand = command{
	name:     "version",
	summary:  "Print the tool's version",
	examples: []string{"libtp version", "libtp version --json"},
	define: func(flags *pflag.FlagSet) action {
		asJSON := jsonFlag(flags)
		return func(_ context.Context, std streams, _ []string) error {
			v := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{"(devel)", runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
				v.Version = build.Main.Version
			}
			if *asJSON {
				return printJSON(std.out, v)
			}
			_, err := fmt.Fprintln(std.out, "libtp", v.Version, v.Go, v.Platform)
			return err
		}
	},
}
