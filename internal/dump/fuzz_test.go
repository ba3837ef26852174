package dump

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

// fuzzReader checks that any file is refused with a line that it has, or read alike however
// it arrives, and that what was read can be written and read again.
func fuzzReader(f *testing.F, format Format) {
	for _, file := range cleanFiles {
		f.Add(file, byte(0))
	}
	for _, c := range faultyFiles {
		f.Add(c.file, byte(0))
	}
	f.Fuzz(func(t *testing.T, file string, choices byte) {
		o := ReadOptions{Format: format, MaxLine: 200, NoHeader: choices&1 != 0, Trim: choices&2 != 0, KeepBlankLines: choices&4 != 0}
		if o.Encoding.Raw = choices&8 != 0; choices&16 != 0 {
			o.Format = ""
		}
		numbered := choices&32 != 0
		got, err := readAll(strings.NewReader(file), o, numbered)
		if e := new(Error); err != nil && (!errors.As(err, &e) || e.Line < 1 || e.Line > int64(len(file)+1)) {
			t.Fatalf("the error has no line of the file: %v", err)
		}
		trickled, other := readAll(iotest.OneByteReader(strings.NewReader(file)), o, numbered)
		if (err == nil) != (other == nil) || !reflect.DeepEqual(got, trickled) {
			t.Fatalf("%q, %v; but a byte at a time %q, %v", got, err, trickled, other)
		}
		for _, s := range got[:min(len(got), 2)] {
			checkRoundTrip(t, format, section{Table{"t", Settings{Kind: BTree}}, s.records})
		}
	})
}

func FuzzBerkeleyReader(f *testing.F) { fuzzReader(f, Print) }

func FuzzTextReader(f *testing.F) { fuzzReader(f, Text) }

func FuzzJSONLinesReader(f *testing.F) { fuzzReader(f, JSONLines) }

func FuzzCSVReader(f *testing.F) { fuzzReader(f, CSV) }

func FuzzRoundTrip(f *testing.F) {
	f.Add("name", "'=key", "a;\"-1\r\n")
	f.Fuzz(func(t *testing.T, name, key, value string) {
		for _, format := range formats {
			checkRoundTrip(t, format, section{Table{name, Settings{Kind: Hash}}, []pair{{key, value}}})
		}
	})
}
