package resp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strconv"
	"unicode/utf8"
)

// Split divides a line into words, at spaces and tabs. A word in double quotes has the escapes
// of Go, such as \n and \xff, and one in single quotes has none. A bare @ with a number is that
// record number's key. A line that begins with # is a comment. The words may point into the line.
func Split(line []byte) ([][]byte, error) { return AppendWords(nil, line) }

// AppendWords is Split that appends to a list.
func AppendWords(words [][]byte, line []byte) ([][]byte, error) {
	if line = skipBlanks(line); len(line) > 0 && line[0] == '#' {
		return words, nil
	}
	for len(line) > 0 {
		word, rest, err := cutWord(line)
		if err != nil {
			return nil, err
		}
		if len(rest) > 0 && !blank(rest[0]) {
			return nil, errors.New("a closing quote must end its word")
		}
		words, line = append(words, word), skipBlanks(rest)
	}
	return words, nil
}

func blank(c byte) bool { return c == ' ' || c == '\t' }

func skipBlanks(line []byte) []byte {
	for len(line) > 0 && blank(line[0]) {
		line = line[1:]
	}
	return line
}

var errOpenQuote = errors.New("a quote is not closed")

func cutWord(line []byte) (word, rest []byte, err error) {
	switch line[0] {
	case '"':
		return cutEscaped(line[1:])
	case '\'':
		word, rest, closed := bytes.Cut(line[1:], line[:1])
		if !closed {
			return nil, nil, errOpenQuote
		}
		return word, rest, nil
	}
	end := 0
	for end < len(line) && !blank(line[end]) {
		end++
	}
	if word = line[:end:end]; word[0] == '@' {
		if n, err := strconv.ParseUint(string(word[1:]), 10, 64); err == nil {
			word = binary.BigEndian.AppendUint64(nil, n)
		}
	}
	return word, line[end:], nil
}

func cutEscaped(text []byte) (word, rest []byte, err error) {
	const longestEscape = len(`\U0010ffff`)
	word = make([]byte, 0, bytes.IndexByte(text, '"')+1)
	for len(text) > 0 {
		switch text[0] {
		case '"':
			return word, text[1:], nil
		case '\\':
			head := string(text[:min(len(text), longestEscape)])
			c, isRune, tail, err := strconv.UnquoteChar(head, '"')
			if err != nil {
				return nil, nil, errors.New("a backslash begins no known escape")
			}
			if text = text[len(head)-len(tail):]; isRune {
				word = utf8.AppendRune(word, c)
			} else {
				word = append(word, byte(c))
			}
		default:
			word, text = append(word, text[0]), text[1:]
		}
	}
	return nil, nil, errOpenQuote
}
