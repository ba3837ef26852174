// Package resp speaks RESP, the protocol of Redis, for both ends of a connection: requests,
// replies, the codes of errors, and addresses.
package resp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/libtp/libtp/internal/errs"
)

const (
	// MaxWords is how many words a request may have. It bounds their slice headers, which the
	// limit in bytes would let grow to four times itself.
	MaxWords = 1 << 16

	maxLine      = 64 << 10
	startingSize = 4 << 10
	// keptSize is the largest buffer that outlasts the message that needed it.
	keptSize = 64 << 10
)

// ErrHTTP means that a request looks like HTTP. A web page can make a browser send that to
// any port, with a body of its own choice.
var ErrHTTP = errors.New("the request looks like HTTP")

// A Reader parses requests or replies in place. Its buffer grows as bytes arrive, and never
// on the word of a length. After an error it cannot go on.
type Reader struct {
	// Limit is the size in bytes of the largest request, or of the largest Value.
	Limit int

	source io.Reader
	buf    []byte
	start  int // of the message in buf
	used   int // how much of the message has been parsed
	spans  []span
	words  [][]byte
}

// A span is a word's place in the message, which may move while the rest arrives.
type span struct{ from, to int }

// NewReader returns a Reader with a Limit.
func NewReader(source io.Reader, limit int) *Reader { return &Reader{Limit: limit, source: source} }

// Buffered reports whether anything has arrived after the last message.
func (r *Reader) Buffered() bool { return len(r.message()) > r.used }

func (r *Reader) message() []byte { return r.buf[r.start:] }

func (r *Reader) begin() {
	r.start, r.used = r.start+r.used, 0
	if rest := r.message(); cap(r.buf) > keptSize && len(rest) <= keptSize/2 {
		r.buf, r.start, r.spans, r.words = bytes.Clone(rest), 0, nil, nil
	}
}

// fill reads at least one more byte.
func (r *Reader) fill() error {
	have := r.message()
	if len(have) == cap(r.buf) {
		r.buf = append(make([]byte, 0, max(startingSize, min(2*len(have), r.Limit))), have...)
	} else if r.start > 0 {
		r.buf = r.buf[:copy(r.buf, have)]
	}
	r.start = 0
	n, err := io.ReadAtLeast(r.source, r.buf[len(r.buf):cap(r.buf)], 1)
	r.buf = r.buf[:len(r.buf)+n]
	return err
}

func (r *Reader) tooLarge() error {
	return fmt.Errorf("%w: the limit on a message is %d bytes", errs.ErrTooLarge, r.Limit)
}

func malformed(what string) error { return fmt.Errorf("%w: %s", ErrProtocol, what) }

// line returns the next line, without its LF or CRLF.
func (r *Reader) line() ([]byte, error) {
	for searched := 0; ; {
		rest, room := r.message()[r.used:], min(r.Limit-r.used, maxLine)
		rest = rest[:min(len(rest), room)]
		if i := bytes.IndexByte(rest[searched:], '\n'); i >= 0 {
			r.used += searched + i + 1
			return bytes.TrimSuffix(rest[:searched+i], []byte{'\r'}), nil
		}
		switch searched = len(rest); searched {
		case maxLine:
			return nil, fmt.Errorf("%w: the limit on a line is %d bytes", errs.ErrTooLarge, maxLine)
		case room:
			return nil, r.tooLarge()
		}
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
}

// bulk passes over a string of n bytes and its CRLF.
func (r *Reader) bulk(n int64) (span, error) {
	if n > int64(r.Limit-r.used-2) {
		return span{}, r.tooLarge()
	}
	s := span{r.used, r.used + int(n)}
	for r.used = s.to + 2; len(r.message()) < r.used; {
		if err := r.fill(); err != nil {
			return span{}, err
		}
	}
	if string(r.message()[s.to:r.used]) != "\r\n" {
		return span{}, malformed("a string is longer than its length says")
	}
	return s, nil
}

// ParseInt parses a decimal number, with an optional minus sign.
func ParseInt(text []byte) (n int64, ok bool) {
	digits, negative := bytes.CutPrefix(text, []byte{'-'})
	if len(digits) == 0 || len(digits) > 19 {
		return 0, false
	}
	var size uint64
	for _, c := range digits {
		if c-'0' > 9 {
			return 0, false
		}
		size = size*10 + uint64(c-'0')
	}
	if negative {
		return -int64(size), size <= -math.MinInt64
	}
	return int64(size), size <= math.MaxInt64
}

// Request returns the words of the next request, which are valid until the next call. A request is
// an array of strings or, for people with a terminal, a line as Split reads it. An empty one has
// no words.
func (r *Reader) Request() ([][]byte, error) {
	r.begin()
	line, err := r.line()
	if err != nil {
		return nil, err
	}
	if len(line) == 0 || line[0] != '*' {
		return inline(line)
	}
	count, ok := ParseInt(line[1:])
	switch {
	case !ok || count < 0:
		return nil, malformed("an array has no valid length")
	case count > MaxWords:
		return nil, fmt.Errorf("%w: a request has at most %d words", errs.ErrTooLarge, MaxWords)
	}
	r.spans = r.spans[:0]
	for range count {
		if line, err = r.line(); err != nil {
			return nil, err
		}
		digits, isString := bytes.CutPrefix(line, []byte{'$'})
		n, ok := ParseInt(digits)
		if !isString || !ok || n < 0 {
			return nil, malformed("a request must be an array of strings")
		}
		s, err := r.bulk(n)
		if err != nil {
			return nil, err
		}
		r.spans = append(r.spans, s)
	}
	r.words = r.words[:0]
	for _, s := range r.spans {
		r.words = append(r.words, r.message()[s.from:s.to:s.to])
	}
	return r.words, nil
}

func inline(line []byte) ([][]byte, error) {
	if last := line[bytes.LastIndexByte(line, ' ')+1:]; bytes.HasPrefix(last, []byte("HTTP/")) {
		return nil, ErrHTTP
	}
	// This ends a connection that speaks TLS, in whose greeting a page can also hide lines.
	if bytes.ContainsFunc(line, func(c rune) bool { return c < ' ' && c != '\t' }) {
		return nil, malformed("a line has a control character")
	}
	words, err := Split(line)
	if err != nil {
		return nil, malformed(err.Error())
	}
	return words, nil
}

// A Kind is the type of a Value, named by the byte that begins it.
type Kind byte

// The kinds. Null also stands for the string or array of length -1.
const (
	Status Kind = '+'
	Error  Kind = '-'
	Int    Kind = ':'
	Bulk   Kind = '$'
	Array  Kind = '*'
	Null   Kind = '_'
)

// A Value is a reply or, for an array, its head: the N elements follow.
type Value struct {
	Kind  Kind
	N     int64
	Bytes []byte // valid until the next call
}

// Value returns the next value of a reply in version 2 of the protocol.
func (r *Reader) Value() (Value, error) {
	r.begin()
	line, err := r.line()
	if err != nil {
		return Value{}, err
	}
	if len(line) == 0 {
		return Value{}, malformed("a reply is empty")
	}
	kind := Kind(line[0])
	if kind == Status || kind == Error {
		return Value{Kind: kind, Bytes: line[1:]}, nil
	}
	switch n, ok := ParseInt(line[1:]); {
	case ok && (kind == Int || kind == Array && n >= 0):
		return Value{Kind: kind, N: n}, nil
	case ok && n == -1 && (kind == Bulk || kind == Array):
		return Value{Kind: Null}, nil
	case ok && n >= 0 && kind == Bulk:
		s, err := r.bulk(n)
		if err != nil {
			return Value{}, err
		}
		return Value{Kind: Bulk, Bytes: r.message()[s.from:s.to:s.to]}, nil
	}
	return Value{}, malformed("a reply is of no known kind")
}

// Expect is Value for a part of a reply whose kind is known.
func (r *Reader) Expect(kind Kind) (Value, error) {
	v, err := r.Value()
	if err == nil && v.Kind != kind {
		err = malformed(fmt.Sprintf("a reply has %q in place of %q", v.Kind, kind))
	}
	return v, err
}
