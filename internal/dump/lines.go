package dump

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

const bufferSize = 256 << 10

// lines splits a file into lines of UTF-8, without their ends. It is the one place that
// knows how editors and operating systems differ.
type lines struct {
	in             io.Reader
	raw, converted bool
	limit          int

	buf      []byte
	unread   []byte // the end of buf
	searched int    // bytes of unread that hold no line's end
	readErr  error

	end    byte // of a line, or zero until the first is seen
	number int64
	last   []byte
	again  bool
}

func newLines(in io.Reader, e Encoding, limit int) (*lines, error) {
	in, converted, err := e.decode(in)
	if err != nil {
		return nil, &Error{1, err}
	}
	return &lines{in: in, raw: e.Raw, converted: converted, limit: limit, buf: make([]byte, 0, min(bufferSize, limit+2))}, nil
}

// EachLine visits the lines of any other text that people write, such as a script, taking it
// as a Reader would. A line is valid during its visit. One that a failure cuts short is not visited.
func EachLine(in io.Reader, e Encoding, limit int, visit func(line []byte) (more bool, err error)) error {
	l, err := newLines(in, e, limit)
	if err != nil {
		return err
	}
	for {
		line, err := l.next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if more, err := visit(line); err != nil {
			return &Error{l.number, err}
		} else if !more {
			return nil
		}
	}
}

// errorf returns an error about the current line.
func (l *lines) errorf(format string, args ...any) error {
	return &Error{max(l.number, 1), fmt.Errorf(format, args...)}
}

// putBack makes next return the current line once more.
func (l *lines) putBack() { l.again = true }

// next returns a line, which is valid until the next call, or io.EOF.
func (l *lines) next() ([]byte, error) {
	if l.again {
		l.again = false
		return l.last, nil
	}
	for {
		if i := l.findEnd(); i >= 0 {
			return l.take(i, 1)
		}
		switch {
		case len(l.unread) > l.limit+1:
			return l.take(len(l.unread), 0)
		case l.readErr == nil:
			l.fill()
		case !errors.Is(l.readErr, io.EOF):
			return nil, &Error{l.number + 1, l.readErr}
		case len(l.unread) == 0, string(l.unread) == "\x1a": // DOS's end of file
			return nil, io.EOF
		default:
			return l.take(len(l.unread), 0)
		}
	}
}

// nextFilled is next for formats in which blank lines mean nothing.
func (l *lines) nextFilled() ([]byte, error) {
	for {
		line, err := l.next()
		// Files that were joined have their marks inside.
		if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte(byteOrderMark))); err != nil || len(line) > 0 {
			return line, err
		}
	}
}

// findEnd returns the index of the next line's end, or -1. Lines end in CR alone only if
// the first full buffer has no LF, so a stray CR splits nothing.
func (l *lines) findEnd() int {
	if l.end == 0 {
		switch {
		case bytes.IndexByte(l.unread, '\n') >= 0:
			l.end = '\n'
		case len(l.unread) < cap(l.buf) && l.readErr == nil:
			return -1
		case bytes.IndexByte(bytes.TrimRight(l.unread, "\r"), '\r') >= 0:
			l.end = '\r'
		default:
			l.end = '\n'
		}
	}
	i := bytes.IndexByte(l.unread[l.searched:], l.end)
	if i < 0 {
		l.searched = len(l.unread)
		return -1
	}
	return l.searched + i
}

func (l *lines) fill() {
	switch kept := len(l.unread); {
	case kept == cap(l.buf):
		l.buf = append(make([]byte, 0, min(2*kept, l.limit+2)), l.unread...)
	case kept < len(l.buf):
		l.buf = append(l.buf[:0], l.unread...)
	}
	var n int
	n, l.readErr = l.in.Read(l.buf[len(l.buf):cap(l.buf)])
	l.buf = l.buf[:len(l.buf)+n]
	l.unread = l.buf
}

func (l *lines) take(length, endLength int) ([]byte, error) {
	line := l.unread[:length]
	l.unread, l.searched = l.unread[length+endLength:], 0
	if l.number++; length > l.limit+1 {
		return nil, l.tooLong()
	}
	for len(line) > 0 && line[len(line)-1] == '\r' {
		line = line[:len(line)-1]
	}
	for l.number == 1 && !l.raw && bytes.HasPrefix(line, []byte(byteOrderMark)) {
		line = line[len(byteOrderMark):]
	}
	switch {
	case len(line) > l.limit:
		return nil, l.tooLong()
	case l.converted && bytes.ContainsRune(line, utf8.RuneError):
		return nil, l.errorf("the text is not in the encoding that --encoding names")
	case !l.raw && !utf8.Valid(line):
		return nil, l.errorf("%q is not UTF-8: name the file's code page, as in --encoding windows-1252, "+
			"or give --encoding bytes to store it as it is", aroundInvalid(line))
	}
	l.last = line
	return line, nil
}

func (l *lines) tooLong() error {
	return l.errorf("the line is longer than %d bytes; --max-line raises the limit", l.limit)
}

func aroundInvalid(line []byte) []byte {
	for i := 0; ; {
		r, size := utf8.DecodeRune(line[i:])
		if r == utf8.RuneError && size <= 1 {
			return line[max(i-16, 0):min(i+16, len(line))]
		}
		i += size
	}
}
