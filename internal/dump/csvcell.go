package dump

import (
	"bytes"
	"encoding/hex"
	"unicode"
	"unicode/utf8"
)

// CSV has no escapes, and a file from elsewhere must load as it looks, backslashes and
// all. So the two marks that a cell may need begin with an apostrophe, in ways that other
// text hardly does:
//
//   - A cell that a spreadsheet would run has one apostrophe put before it. So has a cell
//     that looks as if that had been done, which makes the step reversible.
//   - A cell that would not come back as it is, or is not safe even so, is hexMark and hex.
const hexMark = "'hex:"

// beginsFormula reports whether a spreadsheet may run text. It does not run a plain number.
func beginsFormula(text []byte) bool {
	text = bytes.TrimLeftFunc(text, func(r rune) bool { return r == '"' || unicode.IsSpace(r) })
	switch r, size := utf8.DecodeRune(text); r {
	case '+', '-':
		whole, fraction, _ := bytes.Cut(text[size:], []byte("."))
		return len(whole) == 0 || !allDigits(whole) || !allDigits(fraction)
	case '=', '@', '＝', '＋', '－', '＠':
		return true
	}
	return false
}

func allDigits(text []byte) bool {
	return !bytes.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

func needsApostrophe(text []byte) bool {
	text = bytes.TrimLeft(text, "'")
	return beginsFormula(text) || len(text) > 0 && text[0] == '\t'
}

// needsHex is true of what is not visible text, CR included, which is lost among line
// ends. It is also true of a formula after a separator: a spreadsheet that expects another
// delimiter ignores our quotes, and begins a cell there.
func needsHex(data []byte, delimiter byte) bool {
	if bytes.HasPrefix(data, []byte(hexMark)) {
		return true
	}
	for separated := false; len(data) > 0; {
		r, size := utf8.DecodeRune(data)
		switch {
		case r == ';' || r == '\t' || r == '\n' || r == ',' && delimiter != ',':
			separated = true
		case r == utf8.RuneError && size == 1, !unicode.IsGraphic(r) && r != '\u200c' && r != '\u200d':
			return true
		case separated && r != '"' && !unicode.IsSpace(r):
			if separated = false; beginsFormula(data) {
				return true
			}
		}
		data = data[size:]
	}
	return false
}

func appendHexCell(dst, data []byte) []byte { return hex.AppendEncode(append(dst, hexMark...), data) }

func appendCell(dst, data []byte, delimiter byte) []byte {
	if needsHex(data, delimiter) {
		return appendHexCell(dst, data)
	}
	quoted := bytes.ContainsAny(data, "\",;|\t\n") || len(bytes.TrimSpace(data)) != len(data)
	if quoted {
		dst = append(dst, '"')
	}
	if needsApostrophe(data) {
		dst = append(dst, '\'')
	}
	if !quoted {
		return append(dst, data...)
	}
	for _, c := range data {
		if dst = append(dst, c); c == '"' {
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}

// appendUnmarked appends the data that a cell's text stands for.
func appendUnmarked(dst, cell []byte) ([]byte, error) {
	if digits, isHex := bytes.CutPrefix(cell, []byte(hexMark)); isHex {
		return AppendUnhexed(dst, digits)
	}
	if len(cell) > 0 && cell[0] == '\'' && needsApostrophe(cell) {
		cell = cell[1:]
	}
	return append(dst, cell...), nil
}
