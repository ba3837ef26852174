package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/pflag"
)

func printOverview(w io.Writer) error {
	var b strings.Builder
	b.WriteString("libtp works on an environment, a directory of tables, while other processes use it.\n\n")
	b.WriteString("Usage:\n  libtp COMMAND [ARGUMENTS] [FLAGS]\n\nCommands:\n")
	for _, c := range commands() {
		fmt.Fprintf(&b, "  %-11s %s\n", c.name, c.summary)
	}
	b.WriteString(`
Examples:
  libtp put ./db fruit apple red
  libtp scan ./db fruit
  libtp load --help

Exit codes: 0 done, 1 failed, 2 usage, 3 not found, 4 damage, 130 interrupted.
`)
	_, err := io.WriteString(w, b.String())
	return err
}

func (c command) printHelp(w io.Writer, flags *pflag.FlagSet) error {
	var b strings.Builder
	fmt.Fprintf(&b, "%s.\n\nUsage:\n  %s [FLAGS]\n", c.summary, strings.TrimSpace("libtp "+c.name+" "+c.usage))
	if c.details != "" {
		fmt.Fprintf(&b, "\n%s\n", c.details)
	}
	fmt.Fprintf(&b, "\nFlags:\n%s\nExamples:\n  %s\n", describeFlags(flags), strings.Join(c.examples, "\n  "))
	_, err := io.WriteString(w, b.String())
	return err
}

// describeFlags is pflag's list, without the note on every switch that it can take a value.
func describeFlags(flags *pflag.FlagSet) string {
	const note, width = "[=true|false]", 110
	var b strings.Builder
	for line := range strings.Lines(flags.FlagUsagesWrapped(width)) {
		if name, usage, found := strings.Cut(line, note); found {
			line = name + strings.Repeat(" ", len(note)) + usage
		}
		b.WriteString(line)
	}
	return b.String()
}
