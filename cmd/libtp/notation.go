package main

import (
	"encoding/hex"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
)

// A notation is how keys and values are typed and shown.
type notation struct{ hex, escaped bool }

func notationFlags(flags *pflag.FlagSet) *notation {
	n := new(notation)
	flags.BoolVarP(&n.hex, "hex", "x", false, "keys and values are in hex, in arguments and output")
	flags.BoolVarP(&n.escaped, "escaped", "e", false, `keys and values are escaped as on a terminal, with \\ and such as \0a`)
	return n
}

// parse returns the bytes that an argument stands for. They are never nil.
func (n *notation) parse(arg string) (data []byte, err error) {
	switch {
	case n.hex && n.escaped:
		return nil, usagef("--hex and --escaped exclude each other")
	case n.hex:
		data, err = dump.AppendUnhexed([]byte{}, []byte(arg))
	case n.escaped:
		data, err = dump.AppendUnescaped([]byte{}, []byte(arg))
	default:
		data = []byte(arg)
	}
	if err != nil {
		return nil, usagef("%.60q: %w", arg, err)
	}
	return data, nil
}

// parseKey is parse, but for a record number, which is always decimal.
func (n *notation) parseKey(arg string, numbered bool) ([]byte, error) {
	if !numbered {
		return n.parse(arg)
	}
	number, err := dump.ParseNumber([]byte(arg))
	if err != nil {
		return nil, usageError{err}
	}
	return libtp.RecordKey(number), nil
}

// exact reports whether data goes out as it is.
func (n *notation) exact(std streams) bool { return !n.hex && !n.escaped && !std.outTerminal }

func (n *notation) appendShown(dst, data []byte, std streams) []byte {
	switch {
	case n.exact(std):
		return append(dst, data...)
	case n.hex:
		return hex.AppendEncode(dst, data)
	}
	return dump.AppendReadable(dst, data)
}

// shown returns a name as it is to be printed.
func shown(name string, std streams) string {
	return string(new(notation).appendShown(nil, []byte(name), std))
}

// readable returns a name as it is to be printed in a report for people.
func readable(name string) string { return string(dump.AppendReadable(nil, []byte(name))) }

func keyNotFound(key, table string) error {
	return fmt.Errorf("%w: there is no key %.100q in table %q", libtp.ErrNotFound, key, table)
}
