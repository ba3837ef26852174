package dump

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

type pair struct{ key, value string }

type section struct {
	Table
	records []pair
}

var formats = []Format{Bytevalue, Print, Text, JSONLines, CSV}

// readAll numbers the records that have no key, and joins the sections of one table.
func readAll(in io.Reader, o ReadOptions, numbered bool) (all []section, err error) {
	r, err := NewReader(in, o)
	for err == nil {
		var s section
		if s.Table, err = r.Section(); errors.Is(err, io.EOF) {
			return all, nil
		}
		for err == nil {
			var record Record
			if record, err = r.Record(numbered); err == nil && record.Keyless {
				record.Key = fmt.Append(nil, len(s.records)+1)
			}
			if err == nil {
				s.records = append(s.records, pair{string(record.Key), string(record.Value)})
			}
		}
		if all = append(all, s); errors.Is(err, io.EOF) {
			err = nil
		}
	}
	return all, err
}

func writeAll(t testing.TB, o WriteOptions, sections ...section) string {
	t.Helper()
	var out strings.Builder
	w, err := NewWriter(&out, o)
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range sections {
		w.Begin(s.Table, len(s.records) == 0 || s.records[len(s.records)-1].key == fmt.Sprint(len(s.records)))
		for _, p := range s.records {
			if err := w.Write([]byte(p.key), []byte(p.value)); err != nil {
				t.Fatal(err)
			}
		}
		w.End()
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func checkRoundTrip(t *testing.T, format Format, want ...section) string {
	t.Helper()
	text := writeAll(t, WriteOptions{Format: format, Names: true, Settings: true}, want...)
	o := ReadOptions{KeepBlankLines: true}
	if format == Text {
		o.Format, want = Text, []section{{records: want[0].records}}
	}
	got, err := readAll(strings.NewReader(text), o, false)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: %.2000q\nreads as %.2000q, %v\nwant %.2000q", format, text, fmt.Sprint(got), err, fmt.Sprint(want))
	}
	return text
}

// awkward is what one format or another has to take care over.
func awkward() []string {
	all := []string{
		"", " ", " a ", "\\", `\41`, `\\n`, "a\r\nb", "a\n\nb\n", "\r", "DATA=END", "HEADER=END", "key", "value", "\ufeffx", "é\ufffd🙂", "\U000e0001",
		`"`, `a,"b";c|d`, "=1+1", "+x", "-", "-1.5", "-1+1", "@a", "\t=1", " =1", "＝1", "'", "'=1", "''-x", "'tis", "'hex:00", "hex:00",
		"a;=1;", "a\n@b", "a\t+b", "\"=1", "\x1b[2J", "\u009b", strings.Repeat("long\xff", 60_000),
	}
	for c := range 256 {
		all = append(all, string([]byte{byte(c)}))
	}
	return all
}

func awkwardSection() section {
	s := section{Table: Table{"=odd\n\\name ", Settings{Kind: BTree, Duplicates: Unsorted}}, records: []pair{{"Key", "value"}}}
	for _, text := range awkward() {
		s.records = append(s.records, pair{text, "v"}, pair{"k", text})
	}
	s.records = append(s.records, pair{})
	return s
}

func TestEveryFormatKeepsEveryByte(t *testing.T) {
	for _, format := range formats {
		checkRoundTrip(t, format, awkwardSection())
	}
}

func TestEveryKindOfTableKeepsItsSettings(t *testing.T) {
	tables := []section{
		{Table{"empty", Settings{Kind: BTree}}, nil},
		{Table{"hash\xff", Settings{Kind: Hash, Duplicates: Sorted}}, []pair{{"a", "1"}, {"a", "2"}}},
		{Table{"dense", Settings{Kind: Recno}}, []pair{{"1", "a"}, {"2", ""}}},
		{Table{"holes", Settings{Kind: Recno}}, []pair{{"2", "a"}, {"18446744073709551615", "b"}}},
	}
	for _, pad := range []byte{0, ' ', '.', '0', '\\', '\t', 0xfe} {
		tables = append(tables, section{Table{fmt.Sprint("pad", pad), Settings{Kind: Recno, Length: 2, Pad: pad}}, []pair{{"1", "ab"}}})
	}
	for _, format := range []Format{Bytevalue, Print, JSONLines, CSV} {
		checkRoundTrip(t, format, tables...)
	}
}

func TestOutputIsSafeOnATerminal(t *testing.T) {
	controls := regexp.MustCompile(`[\x00-\x08\x0b-\x1f\x7f-\x9f]`)
	for _, format := range formats {
		if found := controls.FindString(writeAll(t, WriteOptions{Format: format, Names: true}, awkwardSection())); found != "" {
			t.Errorf("%s has %q", format, found)
		}
	}
}

func TestJSONLinesMeanTheSameToTheStandardLibrary(t *testing.T) {
	s := awkwardSection()
	decoder := json.NewDecoder(strings.NewReader(writeAll(t, WriteOptions{Format: JSONLines}, s)))
	for _, want := range s.records {
		var got struct {
			Key, Value  string
			KeyBase64   []byte `json:"key_base64"`
			ValueBase64 []byte `json:"value_base64"`
		}
		if err := decoder.Decode(&got); err != nil || (pair{got.Key + string(got.KeyBase64), got.Value + string(got.ValueBase64)}) != want {
			t.Fatalf("%.80q, %v; want %.80q", got, err, want)
		}
	}
}

var formula, number = regexp.MustCompile(`^\s*[-=+@＝]|^[\t\r]`), regexp.MustCompile(`^\s*[-+]\d+\.?\d*$`)

func TestCSVHasNoFormulaWhicheverDelimiterIsExpected(t *testing.T) {
	text := writeAll(t, WriteOptions{Format: CSV, Names: true, Settings: true}, awkwardSection())
	for _, delimiter := range ",;\t" {
		r := csv.NewReader(strings.NewReader(text))
		if r.Comma = delimiter; delimiter != ',' {
			r.LazyQuotes, r.FieldsPerRecord = true, -1
		}
		rows, err := r.ReadAll()
		if err != nil || len(rows) < 2 {
			t.Fatalf("with %q: %d rows, %v", delimiter, len(rows), err)
		}
		for _, row := range rows {
			for _, cell := range row {
				if formula.MatchString(cell) && !number.MatchString(cell) {
					t.Errorf("with %q a spreadsheet would run %.40q", delimiter, cell)
				}
			}
		}
	}
}

func TestADenseSectionRefusesAGap(t *testing.T) {
	w, _ := NewWriter(io.Discard, WriteOptions{Format: Print})
	w.Begin(Table{Settings: Settings{Kind: Recno}}, true)
	if err := w.Write([]byte("2"), nil); err == nil {
		t.Error("record 2 is written as record 1")
	}
}

func TestRecordsCostNoAllocation(t *testing.T) {
	const count = 5000
	key, value := []byte("k,\"é\n"), []byte("\xff\\\x00value")
	for _, format := range formats {
		var file bytes.Buffer
		file.Grow(200 * count)
		w, _ := NewWriter(&file, WriteOptions{Format: format, Names: true, Settings: true})
		w.Begin(Table{"table", Settings{Kind: Hash}}, false)
		var err error
		writing := testing.AllocsPerRun(count, func() { err = w.Write(key, value) })
		w.End()
		err = errors.Join(err, w.Flush())
		r, _ := NewReader(&file, ReadOptions{Format: format})
		if _, failure := r.Section(); err != nil || failure != nil {
			t.Fatal(format, err, failure)
		}
		reading := testing.AllocsPerRun(count, func() { _, err = r.Record(false) })
		if err != nil || writing != 0 || reading != 0 {
			t.Errorf("%s: %v allocations to write a record and %v to read it, %v", format, writing, reading, err)
		}
	}
}
