package dump

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	// Delimiters are those that a reader tries, and that a writer may be given.
	Delimiters = ",;\t|"
	// maxTitleLines is how far down the header is looked for.
	maxTitleLines = 30
	// maxCells is a spreadsheet's width. It keeps a line of commas from costing more than its length.
	maxCells = 1 << 14
	absent   = -1
)

var errOpenQuote = errors.New("a quote is never closed: the file is cut off, or a quote inside a cell is not doubled")

// A csvReader reads RFC 4180, and what spreadsheets and people make of it.
type csvReader struct {
	source
	rows

	started   bool
	delimiter byte
	// padded means that spaces beside a delimiter are not data, as a header with some shows.
	padded, warnedOfSpaces bool
	header                 []string
	// The indexes of the columns, or absent.
	tableAt, typeAt, keyAt, valueAt int

	text     []byte // of all the row's cells
	ends     []int  // of each in text
	name     []byte
	settings []byte // the text that rowTable's were parsed from
}

func (r *csvReader) Section() (Table, error) {
	if r.started {
		return r.section(r.read)
	}
	r.started, r.tableAt, r.typeAt = true, absent, absent
	find := r.findHeader
	if r.options.NoHeader {
		find = r.assumeHeader
	}
	if err := find(); err != nil {
		return Table{}, err
	}
	t, err := r.section(r.read)
	if errors.Is(err, io.EOF) && r.tableAt == absent {
		return Table{}, nil // a header alone is an empty table
	}
	return t, err
}

func (r *csvReader) Record(bool) (Record, error) { return r.record(r.read) }

func isColumn(cell []byte, name string) bool {
	return bytes.EqualFold(bytes.TrimSpace(cell), []byte(name))
}

func (r *csvReader) delimiters() []byte {
	if r.options.Delimiter != 0 {
		return []byte{r.options.Delimiter}
	}
	return []byte(Delimiters)
}

// findHeader goes to the first line that some delimiter splits into the columns' names.
func (r *csvReader) findHeader() error {
	keyName, valueName := cmp.Or(r.options.KeyColumn, keyColumn), cmp.Or(r.options.ValueColumn, valueColumn)
	var first string
	var firstAt int64
	for range maxTitleLines {
		line, err := r.nextFilled()
		if errors.Is(err, io.EOF) && first != "" {
			break
		} else if err != nil {
			return err
		}
		r.began, r.padded = r.number, true
		for _, r.delimiter = range r.delimiters() {
			if r.split(r.last, false) != nil {
				continue
			}
			r.keyAt, r.valueAt = r.column(keyName), r.column(valueName)
			// A lone name is a header only at the top, where it cannot be a record of another file.
			if r.valueAt != absent && (r.keyAt != absent || r.options.KeyColumn == "" && (first == "" || r.options.ValueColumn != "")) {
				if first != "" {
					r.warnf(firstAt, "what is above the header on line %d is taken for a title, and ignored", r.number)
				}
				return r.takeHeader()
			}
		}
		if first == "" {
			first, firstAt = fmt.Sprintf("%.60q", line), r.number
		}
	}
	hint := "name others with --key-column and --value-column, or give --no-header"
	if r.options.Format == "" {
		return &Error{firstAt, fmt.Errorf("%s begins neither a dump, nor JSON Lines, nor CSV with the columns %q and %q: "+
			"for plain text give -T; for CSV %s", first, keyName, valueName, hint)}
	}
	return &Error{firstAt, fmt.Errorf("%s is not a header with the columns %q and %q, and none follows: %s", first, keyName, valueName, hint)}
}

func (r *csvReader) column(name string) int {
	for i := range r.ends {
		if isColumn(r.cell(i), strings.TrimSpace(name)) {
			return i
		}
	}
	return absent
}

func (r *csvReader) takeHeader() error {
	named := r.options.KeyColumn != "" || r.options.ValueColumn != ""
	if !named {
		r.tableAt, r.typeAt = r.column(tableColumn), r.column(typeColumn)
	}
	used := []int{r.tableAt, r.typeAt, r.keyAt, r.valueAt}
	for i := range r.ends {
		name := string(r.cell(i))
		switch r.header = append(r.header, name); {
		case slices.Contains(used, i):
		case slices.Contains(used[2:], r.column(name)) || name != "" && slices.Contains(used[:2], r.column(name)):
			return r.errorf("there are two columns named %.40q", name)
		case name != "" && !named:
			r.warnf(r.number, "the column %.40q is ignored", name)
		}
	}
	r.padded = r.options.Trim || bytes.Contains(r.last, []byte{r.delimiter, ' '}) || bytes.Contains(r.last, []byte{' ', r.delimiter})
	return nil
}

// assumeHeader takes the columns from the first row, if only one delimiter fits it.
func (r *csvReader) assumeHeader() error {
	if _, err := r.nextFilled(); err != nil {
		return err
	}
	r.putBack()
	r.padded = r.options.Trim
	var fitting []byte
	for _, r.delimiter = range r.delimiters() {
		if err := r.split(r.last, false); len(r.ends) > 1 || len(r.ends) > 0 && errors.Is(err, errOpenQuote) {
			fitting = append(fitting, r.delimiter)
		}
	}
	switch r.began = r.number; len(fitting) {
	case 0:
		r.delimiter, r.keyAt, r.valueAt, r.header = r.delimiters()[0], absent, 0, []string{valueColumn}
	case 1:
		r.delimiter, r.keyAt, r.valueAt, r.header = fitting[0], 0, 1, []string{keyColumn, valueColumn}
	default:
		return r.errorf("the cells may be separated by %q or by %q: say which with --delimiter", fitting[0], fitting[1])
	}
	return nil
}

// cell returns the text of one of the row's cells, which is empty if there is none.
func (r *csvReader) cell(i int) []byte {
	switch {
	case i == absent || i >= len(r.ends):
		return nil
	case i == 0:
		return r.text[:r.ends[0]]
	}
	return r.text[r.ends[i-1]:r.ends[i]]
}

func (r *csvReader) read() error {
	for {
		line, err := r.next()
		if err != nil {
			return err
		}
		r.began = r.number
		if err = r.split(line, true); err == nil {
			if len(bytes.TrimSpace(r.text)) == 0 {
				continue
			}
			if r.repeatsHeader() {
				r.warnf(r.began, "the header is repeated, and is ignored")
				continue
			}
			err = r.interpret()
		}
		if err != nil && !errors.As(err, new(*Error)) {
			return &Error{r.began, err}
		}
		return err
	}
}

func (r *csvReader) repeatsHeader() bool {
	return !r.options.NoHeader && r.keyAt != absent &&
		isColumn(r.cell(r.keyAt), r.header[r.keyAt]) && isColumn(r.cell(r.valueAt), r.header[r.valueAt])
}

func (r *csvReader) interpret() (err error) {
	if len(r.ends) <= max(r.tableAt, r.typeAt, r.keyAt, r.valueAt) {
		return fmt.Errorf("the row %.40q has too few cells, %d of %d: it is cut off, or is not a record", r.text, len(r.ends), len(r.header))
	}
	for i := range r.ends {
		// A first column without a name is the row's number, as data frames write it.
		if unnamed := i >= len(r.header) || r.header[i] == "" && i > 0; unnamed && len(bytes.TrimSpace(r.cell(i))) > 0 {
			return fmt.Errorf("the cell %.40q is in no column: a cell that holds %q must be in double quotes", r.cell(i), r.delimiter)
		}
	}
	if r.name, err = appendUnmarked(r.name[:0], r.cell(r.tableAt)); err != nil {
		return err
	}
	if r.key, err = appendUnmarked(r.key[:0], r.cell(r.keyAt)); err != nil {
		return err
	}
	if r.value, err = appendUnmarked(r.value[:0], r.cell(r.valueAt)); err != nil {
		return err
	}
	if string(r.name) != r.rowTable.Name || !bytes.Equal(r.settings, r.cell(r.typeAt)) {
		r.setName(r.name)
		r.settings = append(r.settings[:0], r.cell(r.typeAt)...)
		r.rowTable.Settings, err = parseSettings(string(r.settings))
	}
	r.isRecord = len(r.cell(r.keyAt))+len(r.cell(r.valueAt)) > 0
	r.row = Record{Key: r.key, Value: r.value, Keyless: r.keyAt == absent}
	return err
}

// split divides a row into cells. A quoted cell goes on over later lines, if it may.
func (r *csvReader) split(line []byte, mayGoOn bool) (err error) {
	r.text, r.ends = r.text[:0], r.ends[:0]
	line = bytes.TrimPrefix(line, []byte(byteOrderMark))
	for more := true; more; {
		if r.padded {
			line = bytes.TrimLeft(line, " ")
		}
		quoted := len(line) > 0 && line[0] == '"'
		if quoted {
			if line, err = r.unquote(line[1:], mayGoOn); err != nil {
				return err
			}
		}
		var cell []byte
		cell, line, more = bytes.Cut(line, []byte{r.delimiter})
		if r.padded || quoted {
			cell = bytes.TrimRight(cell, " ")
		}
		at := len(r.ends)
		if mayGoOn && !r.warnedOfSpaces && (at == r.keyAt || at == r.valueAt) && hasLooseSpaces(cell) {
			r.warnedOfSpaces = true
			r.warnf(r.number, "the spaces around cells such as %.40q are kept; --trim removes them", cell)
		}
		switch {
		case quoted && len(cell) > 0:
			return fmt.Errorf("%.40q follows a closing quote: a quote inside a cell must be doubled", cell)
		case at == maxCells:
			return fmt.Errorf("the row has more than %d cells", maxCells)
		}
		r.text = append(r.text, cell...)
		r.ends = append(r.ends, len(r.text))
	}
	return nil
}

func hasLooseSpaces(cell []byte) bool {
	return len(cell) > 1 && (cell[0] == ' ' || cell[len(cell)-1] == ' ') && len(bytes.TrimSpace(cell)) > 0
}

// unquote adds a quoted cell to the row's text, and returns what follows the closing quote.
func (r *csvReader) unquote(line []byte, mayGoOn bool) (rest []byte, err error) {
	for {
		part, rest, found := bytes.Cut(line, []byte(`"`))
		if r.text = append(r.text, part...); len(r.text) > r.limit {
			return nil, fmt.Errorf("the row is longer than %d bytes: a quote is not closed, or --max-line must raise the limit", r.limit)
		}
		switch {
		case found && (len(rest) == 0 || rest[0] != '"'):
			return rest, nil
		case found:
			r.text, line = append(r.text, '"'), rest[1:]
		case !mayGoOn:
			return nil, errOpenQuote
		default:
			r.text = append(r.text, '\n')
			if line, err = r.next(); errors.Is(err, io.EOF) {
				return nil, errOpenQuote
			} else if err != nil {
				return nil, err
			}
		}
	}
}
