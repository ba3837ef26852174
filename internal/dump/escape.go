package dump

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"unicode"
	"unicode/utf8"
)

const hexDigits = "0123456789abcdef"

// Backslashes says how a file in the print format writes a backslash.
type Backslashes string

const (
	// Escaped is the format's rule: it is doubled.
	Escaped Backslashes = "escaped"
	// Literal is what some versions of mdb_dump do: it stands for itself, unless it looks
	// like the escape of a byte that needs one.
	Literal Backslashes = "literal"

	// undecided takes only what means the same under both rules.
	undecided Backslashes = "undecided"
)

var errAmbiguous = errors.New("a backslash is ambiguous, since some versions of mdb_dump -p do not escape it: " +
	"dump again without -p, or give --backslashes literal or --backslashes escaped")

func printable(c byte) bool { return c >= ' ' && c <= '~' }

// appendPrint appends data in the print encoding, which is all ASCII.
func appendPrint(dst, data []byte) []byte {
	for _, c := range data {
		switch {
		case c == '\\':
			dst = append(dst, c, c)
		case printable(c):
			dst = append(dst, c)
		default:
			dst = append(dst, '\\', hexDigits[c>>4], hexDigits[c&15])
		}
	}
	return dst
}

// AppendReadable appends data in the print encoding, but keeps the visible characters of
// UTF-8 as they are. The result is safe on a terminal.
func AppendReadable(dst, data []byte) []byte {
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if size > 1 && unicode.IsGraphic(r) {
			dst = append(dst, data[:size]...)
		} else {
			dst = appendPrint(dst, data[:size])
		}
		data = data[size:]
	}
	return dst
}

// AppendUnescaped appends what text in the print encoding stands for.
func AppendUnescaped(dst, text []byte) ([]byte, error) { return Escaped.appendUnescaped(dst, text) }

func (rule Backslashes) appendUnescaped(dst, text []byte) ([]byte, error) {
	for {
		i := bytes.IndexByte(text, '\\')
		if i < 0 {
			return append(dst, text...), nil
		}
		dst, text = append(dst, text[:i]...), text[i:]
		var c [1]byte
		n, _ := hex.Decode(c[:], text[1:min(3, len(text))]) // n tells
		switch {
		case n == 1 && (rule == Escaped || !printable(c[0])):
			dst, text = append(dst, c[0]), text[3:]
		case rule == Literal:
			dst, text = append(dst, '\\'), text[1:]
		case rule == undecided:
			return dst, errAmbiguous
		case len(text) > 1 && text[1] == '\\':
			dst, text = append(dst, '\\'), text[2:]
		default:
			return dst, fmt.Errorf(`bad escape %#q: a backslash is written \\, and any byte as \ and two hex digits`, text[:min(3, len(text))])
		}
	}
}

// AppendUnhexed appends what hex digits of either case stand for.
func AppendUnhexed(dst, text []byte) ([]byte, error) {
	dst, err := hex.AppendDecode(dst, text)
	if err == nil {
		return dst, nil
	}
	var c hex.InvalidByteError
	if errors.As(err, &c) {
		return dst, fmt.Errorf("%q is not a hex digit", []byte{byte(c)})
	}
	return dst, errors.New("an odd number of hex digits")
}
