package dump

import (
	"encoding/base64"
	"fmt"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// A jsonEncoder writes an object for each record, after one that describes their table.
type jsonEncoder struct {
	options  WriteOptions
	opening  []byte // of each of the section's objects
	numbered bool
}

func (*jsonEncoder) start(dst []byte) []byte { return dst }

func (e *jsonEncoder) begin(dst []byte, t Table, _ bool) []byte {
	e.opening, e.numbered = append(e.opening[:0], '{'), t.Kind == Recno
	if e.options.Names {
		e.opening = append(appendMember(e.opening, "table", []byte(t.Name)), ',')
	}
	if !e.options.Settings {
		return dst
	}
	dst = fmt.Appendf(append(dst, e.opening...), `"type":%q`, t.Kind)
	if t.Duplicates != "" {
		dst = fmt.Appendf(dst, `,"duplicates":%q`, t.Duplicates)
	}
	if t.Length != 0 {
		dst = fmt.Appendf(dst, `,"length":%d,"pad":"0x%02x"`, t.Length, t.Pad)
	}
	return append(dst, "}\n"...)
}

func (e *jsonEncoder) record(dst, key, value []byte) []byte {
	dst = AppendJSONKey(append(dst, e.opening...), key, e.numbered)
	return append(AppendJSONValue(append(dst, ','), value), "}\n"...)
}

func (*jsonEncoder) end(dst []byte) []byte { return dst }

// AppendJSONKey appends the member of an object that holds a key, or a record's number.
func AppendJSONKey(dst, key []byte, numbered bool) []byte {
	if numbered {
		return append(append(dst, `"key":`...), key...)
	}
	return appendMember(dst, "key", key)
}

// AppendJSONValue appends the member of an object that holds a value.
func AppendJSONValue(dst, value []byte) []byte { return appendMember(dst, "value", value) }

// appendMember gives data that is not UTF-8, which no JSON string can hold, another name.
func appendMember(dst []byte, name string, data []byte) []byte {
	dst = append(append(dst, '"'), name...)
	if !utf8.Valid(data) {
		dst = append(dst, base64Suffix+`":"`...)
		return append(base64.StdEncoding.AppendEncode(dst, data), '"')
	}
	dst = append(dst, `":"`...)
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case unicode.IsGraphic(r):
			dst = append(dst, data[:size]...)
		case r > 0xffff:
			high, low := utf16.EncodeRune(r)
			dst = appendUnit(appendUnit(dst, high), low)
		default:
			dst = appendUnit(dst, r)
		}
		data = data[size:]
	}
	return append(dst, '"')
}

func appendUnit(dst []byte, r rune) []byte {
	return append(dst, '\\', 'u', hexDigits[r>>12], hexDigits[r>>8&15], hexDigits[r>>4&15], hexDigits[r&15])
}
