package dump

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const base64Suffix = "_base64"

// A member is one of the names that an object may have.
type member int

const (
	keyMember member = iota
	valueMember
	tableMember
	typeMember  // and those after it are settings
	memberCount = typeMember + 4
)

var memberNames = [memberCount]string{"key", "value", "table", "type", "duplicates", "length", "pad"}

// A jsonReader leaves it to encoding/json to say that a line is valid, and then takes it
// apart itself, since decoding would allocate, and replace what it cannot represent.
type jsonReader struct {
	source
	rows
	data        [memberCount][]byte
	present     [memberCount]bool
	name, coded []byte
	warned      bool
}

func (r *jsonReader) Section() (Table, error) { return r.section(r.read) }

func (r *jsonReader) Record(bool) (Record, error) { return r.record(r.read) }

func (r *jsonReader) read() error {
	line, err := r.nextFilled()
	if err != nil {
		return err
	}
	r.began = r.number
	switch {
	case line[0] != '{':
		return r.errorf("%.40q is not an object; JSON Lines has one on each line, as jq -c '.[]' makes of an array", line)
	case !json.Valid(line):
		return r.errorf("the line is not one whole JSON object: %w", json.Unmarshal(line, new(struct{})))
	}
	if err = r.split(line); err == nil {
		err = r.interpret()
	}
	if err != nil {
		return r.errorf("%w", err)
	}
	return nil
}

// split decodes the members of a valid object.
func (r *jsonReader) split(object []byte) (err error) {
	r.present = [memberCount]bool{}
	for rest := object[1:]; ; {
		if rest = bytes.TrimLeft(rest, ", \t\r\n"); rest[0] == '}' {
			return nil
		}
		var name, value []byte
		name, rest = cutJSONValue(rest)
		value, rest = cutJSONValue(bytes.TrimLeft(rest, ": \t\r\n"))
		if r.name, err = appendJSONString(r.name[:0], name); err != nil {
			return err
		}
		if err := r.setMember(bytes.TrimSpace(r.name), value); err != nil {
			return err
		}
	}
}

func (r *jsonReader) setMember(name, value []byte) (err error) {
	stem, isCoded := name, false
	if i := len(name) - len(base64Suffix); i > 0 && bytes.EqualFold(name[i:], []byte(base64Suffix)) {
		stem, isCoded = name[:i], true
	}
	m := keyMember
	for m < memberCount && !bytes.EqualFold(stem, []byte(memberNames[m])) {
		m++
	}
	switch {
	case m == memberCount:
		r.ignore(name)
		return nil
	case r.present[m]:
		return fmt.Errorf("the object has two members for its %s", memberNames[m])
	case string(value) == "null" && m <= valueMember:
		return fmt.Errorf(`the %s is null, which cannot be stored; an empty one is ""`, memberNames[m])
	case string(value) == "null":
		return nil
	case value[0] != '"' && isCoded:
		return fmt.Errorf("%s is not a string", name)
	case value[0] != '"':
		r.data[m] = append(r.data[m][:0], value...)
	case !isCoded:
		r.data[m], err = appendJSONString(r.data[m][:0], value)
	default:
		if r.coded, err = appendJSONString(r.coded[:0], value); err == nil {
			r.data[m], err = base64.RawStdEncoding.AppendDecode(r.data[m][:0], bytes.TrimRight(r.coded, "="))
		}
	}
	if r.present[m] = true; err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *jsonReader) ignore(name []byte) {
	if !r.warned {
		r.warned = true
		r.warnf(r.number, "the member %.40q is ignored, as is any other that is not a record's table, key or value", name)
	}
}

// interpret makes a record of an object that has a value, and a table of one that has a type.
func (r *jsonReader) interpret() error {
	for m := range memberCount {
		if !r.present[m] {
			r.data[m] = r.data[m][:0]
		}
	}
	r.setName(r.data[tableMember])
	if r.isRecord = r.present[valueMember]; r.isRecord {
		if r.present[typeMember] {
			r.ignore([]byte(memberNames[typeMember]))
		}
		r.row = Record{Key: r.data[keyMember], Value: r.data[valueMember], Keyless: !r.present[keyMember]}
		return nil
	}
	if r.present[keyMember] || !r.present[typeMember] {
		return errors.New(`the object has no "value": a record is {"key":"k","value":"v"}`)
	}
	r.rowTable.Settings = Settings{}
	for m := typeMember; m < memberCount; m++ {
		if r.present[m] {
			if err := r.rowTable.Set(memberNames[m], string(r.data[m])); err != nil {
				return err
			}
		}
	}
	return r.rowTable.Check()
}

// cutJSONValue splits valid JSON, which is inside an object, after its first value.
func cutJSONValue(text []byte) (value, rest []byte) {
	if c := text[0]; c != '"' && c != '{' && c != '[' {
		end := bytes.IndexAny(text, ",} \t\r\n")
		return text[:end], text[end:]
	}
	for i, depth := 0, 0; ; i++ {
		switch text[i] {
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case '"':
			for i++; text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		}
		if depth == 0 {
			return text[:i+1], text[i+1:]
		}
	}
}

// appendJSONString appends what a valid string, with its quotes, stands for.
func appendJSONString(dst, quoted []byte) ([]byte, error) {
	for text := quoted[1 : len(quoted)-1]; ; {
		i := bytes.IndexByte(text, '\\')
		if i < 0 {
			return append(dst, text...), nil
		}
		dst, text = append(dst, text[:i]...), text[i:]
		if text[1] != 'u' {
			dst, text = append(dst, "\"\\/\b\f\n\r\t"[strings.IndexByte(`"\/bfnrt`, text[1])]), text[2:]
			continue
		}
		r, size := jsonUnit(text), len(`\u0000`)
		if utf16.IsSurrogate(r) {
			if r = utf16.DecodeRune(r, jsonUnit(text[size:])); r == utf8.RuneError {
				return dst, fmt.Errorf("bad escape %#q: it is half of a surrogate pair", text[:size])
			}
			size *= 2
		}
		dst, text = utf8.AppendRune(dst, r), text[size:]
	}
}

// jsonUnit returns the value of the \u escape that text begins with, or zero.
func jsonUnit(text []byte) rune {
	if !bytes.HasPrefix(text, []byte(`\u`)) {
		return 0
	}
	n, _ := strconv.ParseUint(string(text[2:6]), 16, 16) // it is valid
	return rune(n)
}
