package main

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp/internal/dump"
)

// A formatChoice is what the flags of dump and load say about a file's format.
type formatChoice struct {
	formats   []dump.Format
	delimiter byte
}

func formatFlags(flags *pflag.FlagSet) *formatChoice {
	c := new(formatChoice)
	flags.Func("format", "the file's `format`: bytevalue, print, text, jsonl or csv", func(name string) error {
		format := dump.Format(strings.ToLower(name))
		if !slices.Contains([]dump.Format{dump.Bytevalue, dump.Print, dump.Text, dump.JSONLines, dump.CSV}, format) {
			return errors.New("it is not bytevalue, print, text, jsonl or csv")
		}
		c.formats = append(c.formats, format)
		return nil
	})
	c.shortFlag(flags, dump.Text, "T")
	flags.Func("delimiter", "the `character` between the cells of CSV: a comma, a semicolon, | or tab", func(text string) error {
		if text == "tab" || text == `\t` {
			text = "\t"
		}
		if len(text) != 1 || !strings.Contains(dump.Delimiters, text) {
			return errors.New("it is not a comma, a semicolon, | or tab")
		}
		c.delimiter = text[0]
		return nil
	})
	return c
}

// shortFlag declares a flag that stands for a format, as Berkeley DB's tools have it.
func (c *formatChoice) shortFlag(flags *pflag.FlagSet, format dump.Format, letter string) {
	flags.BoolFuncP(string(format), letter, "short for --format "+string(format), func(value string) error {
		if value != "true" {
			return errors.New("it takes no value")
		}
		c.formats = append(c.formats, format)
		return nil
	})
}

// settle returns the format that the flags give, or else the file's name, or else none.
func (c *formatChoice) settle(file string) (dump.Format, error) {
	formats, extension := slices.Compact(c.formats), strings.ToLower(filepath.Ext(file))
	switch {
	case len(formats) > 1:
		return "", usagef("the flags ask for both %s and %s", formats[0], formats[1])
	case len(formats) == 1 && formats[0] != dump.CSV && c.delimiter != 0:
		return "", usagef("--delimiter is for CSV, not for %s", formats[0])
	case len(formats) == 1:
		return formats[0], nil
	case extension == ".csv" || extension == ".tsv" || c.delimiter != 0:
		return dump.CSV, nil
	case extension == ".jsonl" || extension == ".ndjson":
		return dump.JSONLines, nil
	}
	return "", nil
}
