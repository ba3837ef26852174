package dump

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	headerEnd = "HEADER=END"
	dataEnd   = "DATA=END"
)

// A header is what the lines before HEADER=END say.
type header struct {
	Table
	versioned, print, keys, lmdb bool
	duplicates, sorted, padded   bool
}

// A berkeleyReader reads the output of db_dump and mdb_dump.
type berkeleyReader struct {
	source
	header      header
	backslashes Backslashes
}

func (r *berkeleyReader) Section() (Table, error) {
	line, err := r.nextFilled()
	if err != nil {
		return Table{}, err
	}
	r.began, r.header = r.number, header{}
	for !bytes.EqualFold(line, []byte(headerEnd)) {
		// Spaces at the end of a name are part of it.
		name, value, ok := strings.Cut(strings.TrimPrefix(string(r.last), byteOrderMark), "=")
		if !ok {
			return Table{}, r.errorf("%.40q is not a line of a dump's header, such as VERSION=3 or %s", line, headerEnd)
		}
		if err := r.keyword(strings.ToLower(strings.TrimSpace(name)), value); err != nil {
			return Table{}, r.errorf("%w", err)
		}
		if line, err = r.nextFilled(); errors.Is(err, io.EOF) {
			return Table{}, r.errorf("the file is cut off: there is no %s", headerEnd)
		} else if err != nil {
			return Table{}, err
		}
	}
	if err := r.header.finish(); err != nil {
		return Table{}, r.errorf("%w", err)
	}
	if r.backslashes = cmp.Or(r.options.Backslashes, Escaped); r.header.lmdb {
		r.backslashes = cmp.Or(r.options.Backslashes, undecided)
	}
	return r.header.Table, nil
}

func (r *berkeleyReader) keyword(name, exact string) (err error) {
	h, value := &r.header, strings.ToLower(strings.TrimSpace(exact))
	flag := func() bool {
		if value != "0" && value != "1" {
			err = fmt.Errorf("%s is 0 or 1, not %.40q", name, value)
		}
		return value == "1"
	}
	switch name {
	case "version":
		if h.versioned = true; value != "2" && value != "3" {
			return fmt.Errorf("the dump is of version %.40q, and only 2 and 3 can be read", value)
		}
		if strings.HasSuffix(exact, " ") {
			r.warnf(r.number, "the line ends in a space; if an editor has added one to each, it is now part of names and of printed data")
		}
	case "format":
		if h.print = Format(value) == Print; !h.print && Format(value) != Bytevalue {
			return fmt.Errorf("the format %.40q is not bytevalue or print", value)
		}
	case "database", "subdatabase":
		// mdb_dump escapes nothing here, so a name that is not well escaped is taken as it is.
		h.Name = exact
		if unescaped, err := AppendUnescaped(nil, []byte(exact)); err == nil {
			h.Name = string(unescaped)
		}
	case "type":
		if value == "queue" {
			value = string(Recno)
		}
		return h.Set(name, value)
	case "re_len":
		return h.Set("length", value)
	case "re_pad":
		h.padded = true
		return h.Set("pad", cmp.Or(strings.TrimSpace(exact), exact))
	case "keys":
		h.keys = flag()
	case "duplicates":
		h.duplicates = flag()
	case "dupsort":
		h.sorted = flag()
	case "mapsize", "maxreaders", "mapaddr":
		h.lmdb = true
	case "renumber":
		if flag() {
			r.warnf(r.number, "renumber is not kept: deleting a record will leave a hole")
		}
	case "reversekey", "integerkey", "reversedup", "integerdup":
		if flag() {
			r.warnf(r.number, "%s is not kept: the order will be bytewise", name)
		}
	case "db_pagesize", "db_lorder", "bt_minkey", "bt_maxkey", "recnum", "h_ffactor", "h_nelem", "extentsize", "chksum", "dupfixed":
		// Tuning, which has no bearing on the content.
	default:
		r.warnf(r.number, "the keyword %.40q is unknown, and is ignored", name)
	}
	return err
}

func (h *header) finish() error {
	switch {
	case !h.versioned:
		return errors.New("the header has no VERSION=3")
	case h.Kind == "":
		return errors.New("the header has no type")
	case h.sorted:
		h.Duplicates = Sorted
	case h.duplicates:
		h.Duplicates = Unsorted
	}
	if h.Length == 0 {
		h.Pad = 0
	} else if !h.padded {
		h.Pad = ' '
	}
	h.keys = h.keys || h.Kind != Recno
	return h.Check()
}

func (r *berkeleyReader) Record(bool) (_ Record, err error) {
	if r.began = r.number + 1; r.header.keys {
		if r.key, err = r.item(r.key[:0]); err != nil {
			return Record{}, err
		}
	}
	r.value, err = r.item(r.value[:0])
	if err != nil && r.header.keys && errors.Is(err, io.EOF) {
		err = &Error{r.began, fmt.Errorf("the key %.40q has no value", r.key)}
	}
	if !r.header.keys {
		return Record{Value: r.value, Keyless: true}, err
	}
	return Record{Key: r.key, Value: r.value}, err
}

// item appends the next key or value, or returns io.EOF at the end of the section.
func (r *berkeleyReader) item(dst []byte) ([]byte, error) {
	line, err := r.next()
	switch {
	case err != nil && errors.Is(err, io.EOF):
		return dst, r.errorf("the file is cut off: there is no %s", dataEnd)
	case err != nil:
		return dst, err
	case len(line) == 0: // an empty item, whose space an editor has trimmed
		return dst, nil
	case line[0] != ' ' && bytes.EqualFold(bytes.TrimSpace(line), []byte(dataEnd)):
		return dst, io.EOF
	case line[0] != ' ':
		return dst, r.errorf("%.40q is neither data, which begins with a space, nor %s", line, dataEnd)
	case r.header.print:
		dst, err = r.backslashes.appendUnescaped(dst, line[1:])
	default:
		dst, err = AppendUnhexed(dst, bytes.TrimSpace(line))
	}
	if err != nil {
		return dst, r.errorf("%w", err)
	}
	return dst, nil
}

// A berkeleyEncoder writes what db_load reads rightly, which is not all that db_dump writes.
type berkeleyEncoder struct {
	options     WriteOptions
	print, keys bool
}

func (*berkeleyEncoder) start(dst []byte) []byte { return dst }

func (e *berkeleyEncoder) begin(dst []byte, t Table, dense bool) []byte {
	// db_load misreads record numbers in the print format, so a table that needs them is in hex.
	format := e.options.Format
	if format == Print && t.Kind == Recno && !dense {
		format = Bytevalue
		e.options.Warn(fmt.Sprintf("table %q is written as bytevalue, in which alone db_load can read the gaps in its numbers", t.Name))
	}
	e.print, e.keys = format == Print, format != Print || t.Kind != Recno
	dst = fmt.Appendf(dst, "VERSION=3\nformat=%s\n", format)
	if e.options.Names {
		dst = fmt.Appendf(dst, "database=%s\n", appendPrint(nil, []byte(t.Name)))
	}
	dst = fmt.Appendf(dst, "type=%s\n", t.Kind)
	if t.Length != 0 {
		dst = appendPad(fmt.Appendf(dst, "re_len=%d\n", t.Length), t.Pad)
	}
	if t.Duplicates != "" {
		dst = append(dst, "duplicates=1\n"...)
	}
	if t.Duplicates == Sorted {
		dst = append(dst, "dupsort=1\n"...)
	}
	if t.Kind == Recno && e.keys {
		dst = append(dst, "keys=1\n"...)
	}
	return append(dst, headerEnd+"\n"...)
}

// appendPad writes the byte itself where it can, since db_load takes the first character.
// Any other is in hex, which db_load accepts but misreads, and which comes back to us.
func appendPad(dst []byte, pad byte) []byte {
	switch {
	case pad == ' ':
		return dst
	case printable(pad):
		return fmt.Appendf(dst, "re_pad=%c\n", pad)
	}
	return fmt.Appendf(dst, "re_pad=0x%02x\n", pad)
}

func (e *berkeleyEncoder) record(dst, key, value []byte) []byte {
	if e.keys {
		dst = e.item(dst, key)
	}
	return e.item(dst, value)
}

func (e *berkeleyEncoder) item(dst, data []byte) []byte {
	if dst = append(dst, ' '); e.print {
		return append(appendPrint(dst, data), '\n')
	}
	return append(hex.AppendEncode(dst, data), '\n')
}

func (*berkeleyEncoder) end(dst []byte) []byte { return append(dst, dataEnd+"\n"...) }
