package dump

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
)

// DefaultMaxLine is the longest line that a Reader takes, unless it is told otherwise.
const DefaultMaxLine = 64 << 20

// ReadOptions settle what a file leaves open. The zero value takes any file that is clear.
type ReadOptions struct {
	// Format is found from the content if it is empty, but Text never is.
	Format   Format
	Encoding Encoding
	// MaxLine bounds a line or a row, in bytes, and with it the reader's memory.
	MaxLine     int
	Backslashes Backslashes
	// KeepBlankLines makes records of the blank lines at the end of Text.
	KeepBlankLines bool

	// Delimiter separates the cells of CSV. Zero means that the header shows it.
	Delimiter byte
	// KeyColumn and ValueColumn name columns of CSV, if they are not "key" and "value".
	KeyColumn, ValueColumn string
	// NoHeader means that each row of CSV is a key and a value, or a value alone.
	NoHeader bool
	// Trim removes the spaces around cells that are not quoted.
	Trim bool

	// Warn hears of what is left out.
	Warn func(message string)
}

// A Reader reads a file's sections. After an error other than io.EOF it is of no more use.
type Reader interface {
	// Section begins the next section, or returns io.EOF. The last must have been read to its end.
	Section() (Table, error)
	// Record returns the section's next record, or io.EOF. Numbered says that the records
	// go to a Recno table, which a file of Text cannot say for itself.
	Record(numbered bool) (Record, error)
	// Line returns the number of the line on which the last section or record began.
	Line() int64
}

// source is what the readers of all formats have.
type source struct {
	*lines
	options ReadOptions
	began   int64
	// key and value are the storage of the current record.
	key, value []byte
}

func (s *source) Line() int64 { return s.began }

func (s *source) warnf(line int64, format string, args ...any) {
	if s.options.Warn != nil {
		s.options.Warn(fmt.Sprintf("line %d: %s", line, fmt.Sprintf(format, args...)))
	}
}

// NewReader returns a Reader, having read enough to know the encoding and the format.
func NewReader(in io.Reader, o ReadOptions) (Reader, error) {
	l, err := newLines(in, o.Encoding, cmp.Or(o.MaxLine, DefaultMaxLine))
	if err != nil {
		return nil, err
	}
	s, format := source{lines: l, options: o}, o.Format
	if format == "" {
		if format, err = detect(l); err != nil {
			return nil, err
		}
	}
	switch format {
	case Bytevalue, Print:
		return &berkeleyReader{source: s}, nil
	case Text:
		return &textReader{source: s}, nil
	case JSONLines:
		return &jsonReader{source: s}, nil
	case CSV:
		return &csvReader{source: s}, nil
	}
	return nil, fmt.Errorf("there is no format %q", format)
}

// detect takes for CSV whatever is nothing else. Its reader insists on a header.
func detect(l *lines) (Format, error) {
	line, err := l.nextFilled()
	if errors.Is(err, io.EOF) {
		return Bytevalue, nil
	} else if err != nil {
		return "", err
	}
	l.putBack()
	name, _, isKeyword := bytes.Cut(bytes.ToLower(line[:min(len(line), 20)]), []byte("="))
	switch name := string(bytes.TrimSpace(name)); {
	case isKeyword && (name == "version" || name == "format" || name == "type" || name == "database"):
		return Bytevalue, nil
	case line[0] == '{' || bytes.HasPrefix(line, []byte("[{")) || string(line) == "[":
		return JSONLines, nil
	}
	return CSV, nil
}

// rows makes sections of a format in which each row says what table it is of.
type rows struct {
	table Table // of the current section
	// The row that was read last, and whether it is still to be returned.
	rowTable         Table
	row              Record
	isRecord, isHeld bool
}

func (r *rows) section(read func() error) (Table, error) {
	if !r.isHeld {
		if err := read(); err != nil {
			return Table{}, err
		}
	}
	r.table, r.isHeld = r.rowTable, true
	return r.table, nil
}

func (r *rows) record(read func() error) (Record, error) {
	for {
		if !r.isHeld {
			if err := read(); err != nil {
				return Record{}, err
			}
		}
		if r.isHeld = r.rowTable != r.table; r.isHeld {
			return Record{}, io.EOF
		}
		if r.isRecord {
			return r.row, nil
		}
	}
}

// setName allocates only when the table changes, and then forgets the other's settings.
func (r *rows) setName(name []byte) {
	if string(name) != r.rowTable.Name {
		r.rowTable = Table{Name: string(name)}
	}
}
