package dump

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// An Encoding says how a file's bytes become text. The zero value means UTF-8, or UTF-16
// or UTF-32 if the file's first bytes show it.
type Encoding struct {
	// Raw takes the bytes as they are, whether or not they are UTF-8.
	Raw bool
	// Wide is the byte order of a file that is known to be UTF-16.
	Wide binary.ByteOrder
	// Convert turns a file without a byte-order mark into UTF-8, with U+FFFD for what it cannot.
	Convert func(io.Reader) io.Reader
}

const byteOrderMark = "\ufeff"

var (
	errBadWideText = errors.New("the UTF-16 or UTF-32 text is cut off or damaged")
	errCompressed  = errors.New("the file is compressed or a workbook, not text: unpack it, or save it as CSV")
)

// decode returns r as UTF-8, and whether Convert has made it so.
func (e Encoding) decode(r io.Reader) (text io.Reader, converted bool, err error) {
	if e.Raw {
		return r, false, nil
	}
	in := bufio.NewReader(r)
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	if err != nil {
		in = bufio.NewReader(bytes.NewReader(bytes.Clone(head))) // a terminal would be asked again
	}
	begins := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	// No format has a zero byte near its start, so one shows a wide encoding without a mark.
	zero := func(i int) bool { return len(head) == 4 && head[i] == 0 }
	switch {
	case begins("\x1f\x8b"), begins("PK\x03\x04"), begins("\x28\xb5\x2f\xfd"), begins("\xd0\xcf\x11\xe0"):
		return nil, false, errCompressed
	case begins(byteOrderMark):
		return in, false, nil
	case begins("\xff\xfe\x00\x00"):
		return &wideReader{in: in, order: binary.LittleEndian, width: 4}, false, nil
	case begins("\x00\x00\xfe\xff"):
		return &wideReader{in: in, order: binary.BigEndian, width: 4}, false, nil
	case begins("\xff\xfe"), e.Wide == nil && !zero(0) && zero(1) && zero(3):
		return &wideReader{in: in, order: binary.LittleEndian, width: 2}, false, nil
	case begins("\xfe\xff"), e.Wide == nil && zero(0) && !zero(1) && zero(2):
		return &wideReader{in: in, order: binary.BigEndian, width: 2}, false, nil
	case e.Wide != nil:
		return &wideReader{in: in, order: e.Wide, width: 2}, false, nil
	case e.Convert != nil:
		return e.Convert(in), true, nil
	}
	return in, false, nil
}

// A wideReader turns UTF-16 or UTF-32 into UTF-8. It fails where the usual decoders
// substitute a character, which would load a damaged file as if it were whole.
type wideReader struct {
	in      *bufio.Reader
	order   binary.ByteOrder
	width   int
	unit    [4]byte
	encoded [utf8.UTFMax]byte
	pending []byte
}

func (w *wideReader) Read(p []byte) (n int, err error) {
	for n < len(p) {
		if len(w.pending) == 0 {
			r, err := w.nextRune()
			if err != nil {
				return n, err
			}
			w.pending = utf8.AppendRune(w.encoded[:0], r)
		}
		copied := copy(p[n:], w.pending)
		n, w.pending = n+copied, w.pending[copied:]
	}
	return n, nil
}

func (w *wideReader) nextRune() (rune, error) {
	r, err := w.nextUnit()
	if err == nil && w.width == 2 && utf16.IsSurrogate(r) {
		low, err := w.nextUnit()
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
			return 0, errBadWideText
		}
	}
	if err == nil && !utf8.ValidRune(r) {
		return 0, errBadWideText
	}
	return r, err
}

func (w *wideReader) nextUnit() (rune, error) {
	switch _, err := io.ReadFull(w.in, w.unit[:w.width]); {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return 0, errBadWideText
	case err != nil:
		return 0, err
	case w.width == 2:
		return rune(w.order.Uint16(w.unit[:])), nil
	}
	return rune(w.order.Uint32(w.unit[:])), nil
}
