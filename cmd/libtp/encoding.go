package main

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/libtp/libtp/internal/dump"
)

func encodingFlag(flags *pflag.FlagSet, e *dump.Encoding) {
	flags.Func("encoding", "the `name` of the input's code page, such as windows-1252, or bytes for none", func(name string) (err error) {
		*e, err = parseEncoding(name)
		return err
	})
}

// parseEncoding knows the names that browsers do, and those of the IANA.
func parseEncoding(name string) (dump.Encoding, error) {
	switch strings.ReplaceAll(strings.ToLower(name), "-", "") {
	case "utf8":
		return dump.Encoding{}, nil
	case "bytes":
		return dump.Encoding{Raw: true}, nil
	case "utf16", "utf16le":
		return dump.Encoding{Wide: binary.LittleEndian}, nil
	case "utf16be":
		return dump.Encoding{Wide: binary.BigEndian}, nil
	}
	e, err := htmlindex.Get(name)
	if err != nil {
		e, err = ianaindex.IANA.Encoding(name)
	}
	if err != nil || e == nil {
		return dump.Encoding{}, fmt.Errorf("%q is not an encoding such as windows-1252, cp850, shift_jis, utf-16le or bytes", name)
	}
	return dump.Encoding{Convert: func(r io.Reader) io.Reader { return e.NewDecoder().Reader(r) }}, nil
}

// readSecret returns a password's or a certificate's file as it is, unless it has a byte-order
// mark. Then it is the text in UTF-8, without the mark.
func readSecret(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	return data, err
}
