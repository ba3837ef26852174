package dump

import (
	"fmt"
	"io"
)

// WriteOptions say what a Writer writes.
type WriteOptions struct {
	Format Format
	// Names says that sections carry their tables' names, which all but Text can.
	Names bool
	// Settings says that they carry their settings, in JSON Lines and CSV.
	Settings bool
	// Delimiter separates the cells of CSV. Zero means a comma.
	Delimiter byte
	// Warn hears of what the format cannot hold.
	Warn func(message string)
}

// An encoder appends the text of one format.
type encoder interface {
	start(dst []byte) []byte
	begin(dst []byte, t Table, dense bool) []byte
	record(dst, key, value []byte) []byte
	end(dst []byte) []byte
}

// A Writer writes sections. An error in writing is returned by every later call.
type Writer struct {
	out     io.Writer
	encoder encoder
	buf     []byte
	err     error

	dense bool
	count uint64
}

// NewWriter returns a Writer, which has to be flushed.
func NewWriter(out io.Writer, o WriteOptions) (*Writer, error) {
	w := &Writer{out: out, buf: make([]byte, 0, bufferSize)}
	if o.Warn == nil {
		o.Warn = func(string) {}
	}
	switch o.Format {
	case Bytevalue, Print:
		w.encoder = &berkeleyEncoder{options: o}
	case Text:
		w.encoder = &textEncoder{warn: o.Warn}
	case JSONLines:
		w.encoder = &jsonEncoder{options: o}
	case CSV:
		w.encoder = &csvEncoder{options: o}
	default:
		return nil, fmt.Errorf("there is no format %q", o.Format)
	}
	w.buf = w.encoder.start(w.buf)
	return w, nil
}

// Begin begins a section. Dense promises that the records of a Recno table are numbered
// from 1 without a gap, so that the numbers can be left out.
func (w *Writer) Begin(t Table, dense bool) {
	w.dense, w.count = dense && t.Kind == Recno, 0
	w.buf = w.encoder.begin(w.buf, t, w.dense)
}

// Write adds a record to the section.
func (w *Writer) Write(key, value []byte) error {
	if w.count++; w.dense && w.err == nil {
		if n, err := ParseNumber(key); err != nil || n != w.count {
			w.err = fmt.Errorf("record %d has gone while its table was being written", w.count)
		}
	}
	if w.err != nil {
		return w.err
	}
	if w.buf = w.encoder.record(w.buf, key, value); len(w.buf) < bufferSize/2 {
		return nil
	}
	return w.Flush()
}

// End marks the section as complete.
func (w *Writer) End() { w.buf = w.encoder.end(w.buf) }

// Flush writes what is buffered.
func (w *Writer) Flush() error {
	if w.err == nil && len(w.buf) > 0 {
		_, w.err = w.out.Write(w.buf)
	}
	w.buf = w.buf[:0]
	return w.err
}
