package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"
)

func jsonFlag(flags *pflag.FlagSet) *bool { return flags.Bool("json", false, "print JSON") }

// printJSON writes a value as one line.
func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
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
