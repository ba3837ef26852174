package dump

import (
	"bytes"
	"cmp"
)

// The names of the columns.
const (
	tableColumn = "table"
	typeColumn  = "table_type"
	keyColumn   = "key"
	valueColumn = "value"
)

// A csvEncoder puts the table in every row, so that rows can be sorted and filtered.
type csvEncoder struct {
	options WriteOptions
	opening []byte // of each of the section's rows
	empty   bool
}

func (e *csvEncoder) delimiter() byte { return cmp.Or(e.options.Delimiter, ',') }

func (e *csvEncoder) appendOpening(dst []byte, name, settings string) []byte {
	if e.options.Names {
		dst = append(appendCell(dst, []byte(name), e.delimiter()), e.delimiter())
	}
	if e.options.Settings {
		dst = append(append(dst, settings...), e.delimiter())
	}
	return dst
}

func (e *csvEncoder) start(dst []byte) []byte {
	dst = append(e.appendOpening(dst, tableColumn, typeColumn), keyColumn...)
	return append(append(dst, e.delimiter()), valueColumn+"\n"...)
}

func (e *csvEncoder) begin(dst []byte, t Table, _ bool) []byte {
	e.opening, e.empty = e.appendOpening(e.opening[:0], t.Name, t.String()), true
	return dst
}

func (e *csvEncoder) record(dst, key, value []byte) []byte {
	dst, e.empty = append(dst, e.opening...), false
	// A record must be taken neither for a blank row nor for a second header.
	if len(bytes.TrimSpace(key)) == 0 || isColumn(key, keyColumn) && isColumn(value, valueColumn) {
		dst = appendHexCell(dst, key)
	} else {
		dst = appendCell(dst, key, e.delimiter())
	}
	return append(appendCell(append(dst, e.delimiter()), value, e.delimiter()), '\n')
}

// end gives an empty table a row with neither key nor value.
func (e *csvEncoder) end(dst []byte) []byte {
	if e.empty && len(e.opening) > 0 {
		dst = append(append(dst, e.opening...), e.delimiter(), '\n')
	}
	return dst
}
