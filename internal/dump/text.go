package dump

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
)

// A textReader reads the input of db_load -T: an item on each line, in the print encoding,
// and nothing else.
type textReader struct {
	source
	started bool
	// blanks counts the blank lines that are known to be items, and are still to be returned.
	blanks int64
	at     int64 // the line of the last item
}

func (r *textReader) Section() (Table, error) {
	if r.started {
		return Table{}, io.EOF
	}
	r.started, r.began = true, 1
	return Table{}, nil
}

func (r *textReader) Record(numbered bool) (_ Record, err error) {
	if err := r.lookPastBlanks(); err != nil {
		return Record{}, err
	}
	if r.began = r.at + 1; numbered {
		r.value, err = r.item(r.value[:0])
		return Record{Value: r.value, Keyless: true}, err
	}
	if r.key, err = r.item(r.key[:0]); err != nil {
		return Record{}, err
	}
	if r.value, err = r.item(r.value[:0]); err != nil && errors.Is(err, io.EOF) {
		if len(bytes.Trim(r.key, " \t")) == 0 && !r.options.KeepBlankLines {
			r.warnf(r.began, "the last line has only spaces, and is ignored")
			return Record{}, io.EOF
		}
		err = &Error{r.began, fmt.Errorf("the key %.40q has no value: lines are keys and values in turn, "+
			"unless --type recno makes each a record", r.key)}
	}
	return Record{Key: r.key, Value: r.value}, err
}

// lookPastBlanks returns io.EOF if only blank lines are left where a record would begin.
func (r *textReader) lookPastBlanks() error {
	if r.blanks > 0 || r.options.KeepBlankLines {
		return nil
	}
	for ; ; r.blanks++ {
		line, err := r.next()
		if len(line) > 0 {
			r.putBack()
			return nil
		}
		if errors.Is(err, io.EOF) && r.blanks > 0 {
			r.warnf(r.at+1, "the blank lines at the end are ignored; --keep-blank-lines loads them as empty items")
			r.blanks = 0
		}
		if err != nil {
			return err
		}
	}
}

func (r *textReader) item(dst []byte) ([]byte, error) {
	if r.at++; r.blanks > 0 {
		r.blanks--
		return dst, nil
	}
	line, err := r.next()
	if err != nil {
		return dst, err
	}
	if dst, err = cmp.Or(r.options.Backslashes, Escaped).appendUnescaped(dst, line); err != nil {
		return dst, r.errorf("%w; or give --backslashes literal", err)
	}
	return dst, nil
}

type textEncoder struct {
	warn                func(string)
	numbered, endsBlank bool
}

func (*textEncoder) start(dst []byte) []byte { return dst }

func (e *textEncoder) begin(dst []byte, t Table, dense bool) []byte {
	if e.numbered = t.Kind == Recno; e.numbered && !dense {
		e.warn(fmt.Sprintf("table %q has gaps in its numbers, which plain text cannot show: a load will renumber its records", t.Name))
	}
	return dst
}

func (e *textEncoder) record(dst, key, value []byte) []byte {
	if !e.numbered {
		dst = append(appendPrint(dst, key), '\n')
	}
	e.endsBlank = len(value) == 0 && (e.numbered || len(key) == 0)
	return append(appendPrint(dst, value), '\n')
}

func (e *textEncoder) end(dst []byte) []byte {
	if e.endsBlank {
		e.warn("the last record is empty: load the text with --keep-blank-lines")
	}
	return dst
}
