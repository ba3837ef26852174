package resp

import (
	"io"
	"strconv"
)

// A Writer gathers requests or replies in memory, so that they can be taken back, and sent together.
type Writer struct {
	// Version3 selects the nulls and maps of version 3 of the protocol.
	Version3 bool

	buf []byte
}

// Len returns how many bytes have been gathered.
func (w *Writer) Len() int { return len(w.buf) }

// Truncate takes back all but the first n bytes.
func (w *Writer) Truncate(n int) { w.buf = w.buf[:n] }

// Flush sends what has been gathered, and forgets it even if that fails.
func (w *Writer) Flush(to io.Writer) error {
	if len(w.buf) == 0 {
		return nil
	}
	_, err := to.Write(w.buf)
	if w.buf = w.buf[:0]; cap(w.buf) > 2*keptSize {
		w.buf = nil
	}
	return err
}

func (w *Writer) head(kind Kind, n int64) {
	w.buf = append(strconv.AppendInt(append(w.buf, byte(kind)), n, 10), "\r\n"...)
}

// Status writes a word of the program's own, such as OK.
func (w *Writer) Status(word string) {
	w.buf = append(append(append(w.buf, byte(Status)), word...), "\r\n"...)
}

// Error writes an error, with its code. No byte of the message can end the line early.
func (w *Writer) Error(err error) {
	const maxMessage = 4 << 10
	text := Describe(err)
	w.buf = append(w.buf, byte(Error))
	for i := range min(len(text), maxMessage) {
		w.buf = append(w.buf, max(text[i], ' '))
	}
	w.buf = append(w.buf, "\r\n"...)
}

// Int writes an integer.
func (w *Writer) Int(n int64) { w.head(Int, n) }

// Bool writes 1 or 0.
func (w *Writer) Bool(b bool) {
	if b {
		w.Int(1)
	} else {
		w.Int(0)
	}
}

// Bulk writes a string of any bytes.
func (w *Writer) Bulk(b []byte) {
	w.head(Bulk, int64(len(b)))
	w.buf = append(append(w.buf, b...), "\r\n"...)
}

// String is Bulk for a string.
func (w *Writer) String(s string) {
	w.head(Bulk, int64(len(s)))
	w.buf = append(append(w.buf, s...), "\r\n"...)
}

// Decimal writes a number as a string, as a request needs it.
func (w *Writer) Decimal(n int64) {
	var digits [20]byte
	w.Bulk(strconv.AppendInt(digits[:0], n, 10))
}

// Null writes the absence of a value.
func (w *Writer) Null() {
	if w.Version3 {
		w.buf = append(w.buf, "_\r\n"...)
	} else {
		w.head(Bulk, -1)
	}
}

// Array begins an array, whose n elements must follow.
func (w *Writer) Array(n int) { w.head(Array, int64(n)) }

// Map begins a map, whose n keys and values must follow in turns.
func (w *Writer) Map(n int) {
	if w.Version3 {
		w.head('%', int64(n))
	} else {
		w.Array(2 * n)
	}
}

// Strings writes a whole array, or a request.
func (w *Writer) Strings(list ...string) {
	w.Array(len(list))
	for _, s := range list {
		w.String(s)
	}
}

// Take moves what another Writer has gathered to the end of this one.
func (w *Writer) Take(other *Writer) {
	w.buf = append(w.buf, other.buf...)
	if other.buf = other.buf[:0]; cap(other.buf) > keptSize {
		other.buf = nil
	}
}
