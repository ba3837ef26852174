// Package dump reads and writes tables as text: Berkeley DB's bytevalue and print
// formats with LMDB's dialect of them, its plain text, JSON Lines and CSV.
//
// A file is a series of sections, each a [Table] and some of its records. A table may
// have several. In every format a record number is a key that is its decimal text.
//
// Readers and writers allocate nothing for a record, and hold only the longest one. They
// take a file as editors and spreadsheets leave it, but never guess at its content: what
// could mean two things is an [Error] that names the tool's flag for each, and what is
// left out is told to a Warn function.
package dump

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Format is a way to write tables as text.
type Format string

// The formats. A reader treats Bytevalue and Print alike, since the file says which it is.
const (
	Bytevalue Format = "bytevalue"
	Print     Format = "print"
	Text      Format = "text"
	JSONLines Format = "jsonl"
	CSV       Format = "csv"
)

// A Kind is a table's access method.
type Kind string

// The kinds of table.
const (
	BTree Kind = "btree"
	Hash  Kind = "hash"
	Recno Kind = "recno"
)

// Duplicates says in what order a key's values are, if it may have several.
type Duplicates string

// The orders of duplicates.
const (
	Unsorted Duplicates = "unsorted"
	Sorted   Duplicates = "sorted"
)

// Settings are what a table is created with. If Kind is empty, the file does not say.
type Settings struct {
	Kind       Kind
	Duplicates Duplicates
	// Length is that of every record of a Recno table, or zero. Pad fills them up.
	Length int
	Pad    byte
}

// A Table is the head of a section. Its name is empty if the file gives none.
type Table struct {
	Name string
	Settings
}

// A Record is valid until the next call on its Reader.
type Record struct {
	Key, Value []byte
	// Keyless means that the record takes the next number.
	Keyless bool
}

// An Error is a fault in a file.
type Error struct {
	Line int64
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

// String returns the settings as words, such as "recno length=8 pad=0x2e".
func (s Settings) String() string {
	words := string(s.Kind)
	if s.Duplicates != "" {
		words += " duplicates=" + string(s.Duplicates)
	}
	if s.Length != 0 {
		words += fmt.Sprintf(" length=%d pad=0x%02x", s.Length, s.Pad)
	}
	return words
}

// parseSettings is the inverse of String.
func parseSettings(words string) (s Settings, err error) {
	for word := range strings.FieldsSeq(words) {
		name, value, ok := strings.Cut(word, "=")
		if !ok {
			name, value = "type", word
		}
		if err := s.Set(strings.ToLower(name), value); err != nil {
			return s, err
		}
	}
	return s, s.Check()
}

// Set sets "type", "duplicates", "length" or "pad" from text.
func (s *Settings) Set(name, value string) (err error) {
	switch lower := strings.ToLower(value); name {
	case "type":
		if s.Kind = Kind(lower); !slices.Contains([]Kind{BTree, Hash, Recno}, s.Kind) {
			return fmt.Errorf("the type %.40q is not btree, hash or recno", value)
		}
	case "duplicates":
		if s.Duplicates = Duplicates(lower); s.Duplicates != Sorted && s.Duplicates != Unsorted {
			return fmt.Errorf("duplicates are sorted or unsorted, not %.40q", value)
		}
	case "length":
		length, err := strconv.ParseUint(value, 10, 31)
		if err != nil {
			return fmt.Errorf("%.40q is not a record length", value)
		}
		s.Length = int(length)
	case "pad":
		s.Pad, err = parsePad(value)
	default:
		return fmt.Errorf("a table has no setting %.40q", name)
	}
	return err
}

// Check reports settings that do not go together.
func (s Settings) Check() error {
	switch {
	case s.Kind == "" && s != Settings{}:
		return fmt.Errorf("the table has the settings%v, but no type", s)
	case s.Kind == Recno && s.Duplicates != "":
		return fmt.Errorf("a %s table cannot have duplicates", s.Kind)
	case s.Kind != Recno && s.Length != 0:
		return fmt.Errorf("a %s table cannot have a record length", s.Kind)
	case s.Length == 0 && s.Pad != 0:
		return fmt.Errorf("a %s table without a record length cannot have a pad byte", s.Kind)
	}
	return nil
}

// parsePad takes a byte as db_dump writes it, in hex and perhaps sign-extended, and as
// db_load's -c takes it, which is itself or nothing for zero.
func parsePad(text string) (byte, error) {
	switch len(text) {
	case 0:
		return 0, nil
	case 1:
		return text[0], nil
	}
	digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x")
	n, err := strconv.ParseUint(digits, 16, 32)
	if !isHex || err != nil || n > 0xff && n < 0xffffff80 {
		return 0, fmt.Errorf("the pad %.40q is neither one character nor a byte such as 0x2e", text)
	}
	return byte(n), nil
}

// ParseNumber returns the record number that a key spells.
func ParseNumber(key []byte) (uint64, error) {
	n, err := strconv.ParseUint(string(key), 10, 64)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%.40q is not a record number, which is decimal and counts from 1", string(key))
	}
	return n, nil
}
