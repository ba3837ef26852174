package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"
)

func jsonFlag(flags *pflag.FlagSet) *bool { return flags.Bool("json", false, "print JSON") }

// printJSON writes a value as one line.
func printJSON[T any](w io.Writer, value T) error {
	var plain, safe strings.Builder
	encoder := json.NewEncoder(&plain)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	// The encoder lets through the controls above ASCII, which a terminal may obey.
	for _, r := range plain.String() {
		if r == '\n' || r > 0xffff || unicode.IsGraphic(r) {
			safe.WriteRune(r)
		} else {
			fmt.Fprintf(&safe, `\u%04x`, r)
		}
	}
	_, err := io.WriteString(w, safe.String())
	return err
}

// A sheet is a report in columns.
type sheet struct{ text strings.Builder }

func newSheet(headings ...string) *sheet {
	s := new(sheet)
	s.add(headings...)
	return s
}

func (s *sheet) add(cells ...string) {
	for i, cell := range cells {
		cells[i] = harmless(cmp.Or(cell, "-"))
	}
	s.text.WriteString(strings.Join(cells, "\t") + "\n")
}

func (s *sheet) print(w io.Writer) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	_, err := io.WriteString(columns, s.text.String())
	return cmp.Or(err, columns.Flush())
}

func plural(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// harmless escapes what in a message could command a terminal. Messages quote names and
// files that others have chosen.
func harmless(message string) string {
	var b strings.Builder
	for len(message) > 0 {
		r, size := utf8.DecodeRuneInString(message)
		if r == '\n' || unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(message[:size])
		} else {
			for _, c := range []byte(message[:size]) {
				fmt.Fprintf(&b, `\%02x`, c)
			}
		}
		message = message[size:]
	}
	return b.String()
}
