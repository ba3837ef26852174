package dump

import (
	"encoding/binary"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
)

const (
	printHead = "VERSION=3\nformat=print\ntype=btree\nHEADER=END\n"
	hexHead   = "VERSION=3\nformat=bytevalue\ntype=btree\nHEADER=END\n"
	lmdbHead  = "VERSION=3\nformat=print\ntype=btree\nmapsize=4096\nHEADER=END\n"
)

var cleanRecords = []pair{{"café", "a\nb"}, {"z", ""}}

var cleanFiles = map[Format]string{
	Bytevalue: hexHead + " 636166c3a9\n 610a62\n 7a\n \nDATA=END\n",
	Print:     printHead + " café\n a\\0ab\n z\n \nDATA=END\n",
	Text:      "café\na\\0ab\nz\n\n",
	JSONLines: `{"key":"café","value":"a\nb"}` + "\n" + `{"key":"z","value":""}` + "\n",
	CSV:       "key,value\ncafé,\"a\nb\"\nz,\n",
}

func wide(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func checkRecords(t *testing.T, file string, o ReadOptions, want ...pair) {
	t.Helper()
	for _, in := range []io.Reader{strings.NewReader(file), iotest.OneByteReader(strings.NewReader(file))} {
		if got, err := readAll(in, o, false); err != nil || len(got) != 1 || !slices.Equal(got[0].records, want) {
			t.Fatalf("%q reads as %q, %v; want %q", file, got, err, want)
		}
	}
}

func TestFilesAsPeopleSaveThemReadLikeCleanOnes(t *testing.T) {
	for format, clean := range cleanFiles {
		crlf := strings.ReplaceAll(clean, "\n", "\r\n")
		files := []string{
			clean, crlf, strings.ReplaceAll(clean, "\n", "\r"), byteOrderMark + clean, clean + "\n\n\n", crlf + "\r\n", clean + "  \n", clean + "\x1a",
			wide(byteOrderMark+crlf, binary.LittleEndian), wide(byteOrderMark+clean, binary.BigEndian), wide(clean, binary.LittleEndian),
			strings.NewReplacer("0a", "0A", "c3a9", "C3A9").Replace(clean), strings.ReplaceAll(clean, " \n", "\n"),
		}
		o := ReadOptions{Format: Text}
		if format != Text {
			o.Format, files = "", append(files, strings.TrimSuffix(clean, "\n"), "\n"+clean)
		}
		for _, file := range files {
			checkRecords(t, file, o, cleanRecords...)
		}
	}
}

func TestCSVAsSpreadsheetsSaveIt(t *testing.T) {
	for _, file := range []string{
		"key;value\na;1,5\n", "key\tvalue\na\t1,5\n", "sep=;\nkey;value\na;1,5\n", "Prices, \"new\"\n,\n\nKEY,Value\na,\"1,5\"\n,\n",
		"value,key\n\"1,5\",a\n", "key, value\na , \"1,5\"\n", "\"key\",\"value\",,\n\"a\",\"1,5\",,\n", ",key,note,value\n0,a,x,\"1,5\"\n",
		"key;value\nkey;value\na;1,5\n",
	} {
		checkRecords(t, file, ReadOptions{}, pair{"a", "1,5"})
	}
	checkRecords(t, "key,value\n'tis,C:\\temp 5\" =\n", ReadOptions{}, pair{"'tis", `C:\temp 5" =`})
	checkRecords(t, "table,SKU,Price\nx,a,1\n", ReadOptions{KeyColumn: "sku", ValueColumn: "price"}, pair{"a", "1"})
	checkRecords(t, "a;1\nb;2,5\n", ReadOptions{NoHeader: true}, pair{"a", "1"}, pair{"b", "2,5"})
	checkRecords(t, "value\nx\ny\n", ReadOptions{}, pair{"1", "x"}, pair{"2", "y"})
	checkRecords(t, "key,value\n a ,\" b\"\n", ReadOptions{Trim: true}, pair{"a", " b"})
}

func TestJSONValuesThatAreNotStringsKeepTheirText(t *testing.T) {
	checkRecords(t, `{ "Value" : {"a":["}\"",1.0]} , "k\u0065y":12}`+"\n"+`{"key_base64":"/w==","value":"\ud83d\ude42\/"}`, ReadOptions{},
		pair{"12", `{"a":["}\"",1.0]}`}, pair{"\xff", "🙂/"})
}

func TestOptionsSettleWhatIsAmbiguous(t *testing.T) {
	file := lmdbHead + " \\41\\0a\n \\\\\nDATA=END\n"
	checkRecords(t, file, ReadOptions{Backslashes: Literal}, pair{"\\41\n", `\\`})
	checkRecords(t, file, ReadOptions{Backslashes: Escaped}, pair{"A\n", `\`})
	checkRecords(t, lmdbHead+" \\00\n \\c3\\a9\nDATA=END\n", ReadOptions{}, pair{"\x00", "é"})
	checkRecords(t, "\xff\xfe\n\xe9\n", ReadOptions{Format: Text, Encoding: Encoding{Raw: true}}, pair{"\xff\xfe", "\xe9"})
	checkRecords(t, "\n\na\n\n\n\n", ReadOptions{Format: Text}, pair{}, pair{"a", ""})
	checkRecords(t, "a\n\n\n\n", ReadOptions{Format: Text, KeepBlankLines: true}, pair{"a", ""}, pair{})
}

func TestBerkeleyHeadersGiveTheSettings(t *testing.T) {
	for keywords, want := range map[string]Settings{
		"type=queue\nre_len=4\nextentsize=2":      {Kind: Recno, Length: 4, Pad: ' '},
		"re_pad=0xfffffffe\nre_len=4\ntype=recno": {Kind: Recno, Length: 4, Pad: 0xfe},
		"type=hash\nh_nelem=9\nduplicates=1":      {Kind: Hash, Duplicates: Unsorted},
		"type=btree\ndupsort=1\nduplicates=0":     {Kind: BTree, Duplicates: Sorted},
	} {
		got, err := readAll(strings.NewReader("VERSION=2\n"+keywords+"\nHEADER=END\nDATA=END\n"), ReadOptions{}, false)
		if err != nil || !reflect.DeepEqual(got, []section{{Table: Table{Settings: want}}}) {
			t.Errorf("%q gives %v, %v", keywords, got, err)
		}
	}
}

var faultyFiles = []struct {
	file  string
	o     ReadOptions
	line  int64
	cause string
}{
	{"VERSION=3\ntype=btree\n", ReadOptions{}, 2, "cut off"},
	{"VERSION=4\n", ReadOptions{}, 1, "version"},
	{"VERSION=3\nduplicates=2\n", ReadOptions{}, 2, "0 or 1"},
	{"VERSION=3\ntype=btree\nre_len=3\nHEADER=END\n", ReadOptions{}, 4, "record length"},
	{hexHead + " 61\n 62\n", ReadOptions{}, 6, "cut off"},
	{hexHead + " 61\n 62\n 63\nDATA=END\n", ReadOptions{}, 7, "no value"},
	{hexHead + " 616\n", ReadOptions{}, 5, "odd number"},
	{hexHead + " 6g\n", ReadOptions{}, 5, "not a hex digit"},
	{hexHead + "61\n", ReadOptions{}, 5, "begins with a space"},
	{hexHead + "DATA=END\nbye\n", ReadOptions{}, 6, "header"},
	{printHead + " a\n b\\n\n", ReadOptions{}, 6, "bad escape"},
	{printHead + " a\\\n", ReadOptions{}, 5, "bad escape"},
	{printHead + " " + strings.Repeat("a", 40) + "\n", ReadOptions{MaxLine: 40}, 5, "--max-line"},
	{lmdbHead + " a\\41\n", ReadOptions{}, 6, "--backslashes"},
	{"a\nb\nc\n", ReadOptions{Format: Text}, 3, "no value"},
	{"a\nb\n\nc\\x\n", ReadOptions{Format: Text}, 4, "bad escape"},
	{"a\ncaf\xe9\n", ReadOptions{Format: Text}, 2, "--encoding"},
	{wide(byteOrderMark+"a\nb", binary.LittleEndian) + "c", ReadOptions{Format: Text}, 2, "cut off"},
	{wide(byteOrderMark+"a\n", binary.BigEndian) + "\xd8\x3d", ReadOptions{Format: Text}, 2, "cut off"},
	{"\x1f\x8b\x08\x00", ReadOptions{}, 1, "compressed"},
	{"a\nb\n", ReadOptions{}, 1, "-T"},
	{"a\nvalue\nb\nc\n", ReadOptions{}, 1, "-T"},
	{"id,name\n1,a\n", ReadOptions{Format: CSV}, 1, "--key-column"},
	{"a;1,5\n", ReadOptions{NoHeader: true}, 1, "--delimiter"},
	{"key,value,Key\n", ReadOptions{}, 1, "two columns"},
	{"key,value\na,\"b\nc\"\nd\n", ReadOptions{}, 4, "too few"},
	{"key,value\na,b,c\n", ReadOptions{}, 2, "double quotes"},
	{"key,value\na,\"b\nc\n", ReadOptions{}, 2, "never closed"},
	{"key,value\na,\"b\"c\n", ReadOptions{}, 2, "doubled"},
	{"key,value\na,\"" + strings.Repeat("b\n", 40), ReadOptions{MaxLine: 40}, 2, "--max-line"},
	{`{"key":"a","value":"b"}` + "\n" + `{"key":"a","val`, ReadOptions{}, 2, "whole JSON object"},
	{`{"key":"a"}`, ReadOptions{}, 1, `no "value"`},
	{`{"key":"a","value":null}`, ReadOptions{}, 1, "null"},
	{`{"key":"a","key_base64":"YQ==","value":""}`, ReadOptions{}, 1, "two members"},
	{`{"key":"\ud800","value":""}`, ReadOptions{}, 1, "bad escape"},
	{`[{"key":"a","value":""}]`, ReadOptions{}, 1, "jq"},
}

func TestAFaultIsReportedWithItsLineAndCause(t *testing.T) {
	for _, c := range faultyFiles {
		_, err := readAll(strings.NewReader(c.file), c.o, false)
		if e := new(Error); !errors.As(err, &e) || e.Line != c.line || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q: %v; want %q on line %d", c.file, err, c.cause, c.line)
		}
	}
}

func TestADumpCutAnywhereIsRefused(t *testing.T) {
	for _, file := range []string{cleanFiles[Bytevalue], cleanFiles[Print]} {
		for cut := 1; cut < len(file)-1; cut++ {
			if got, err := readAll(strings.NewReader(file[:cut]), ReadOptions{}, false); err == nil {
				t.Errorf("%q reads as %q", file[:cut], got)
			}
		}
	}
}

type endless struct{ given int }

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = 'a'
	}
	e.given += len(p)
	return len(p), nil
}

func TestALineWithoutEndIsNotReadPastTheLimit(t *testing.T) {
	const limit = 1 << 20
	in := new(endless)
	if _, err := readAll(in, ReadOptions{MaxLine: limit}, false); err == nil || in.given > limit+bufferSize {
		t.Errorf("%v after %d bytes", err, in.given)
	}
}

func TestWhatIsLeftOutOrDoubtfulIsWarnedOf(t *testing.T) {
	for _, c := range []struct {
		format        Format
		file, warning string
	}{
		{CSV, "Title\nkey,value\n", "line 1: what is above the header"},
		{CSV, "key,value,note\n", `"note" is ignored`},
		{CSV, "key,value\na, b\n", "--trim"},
		{JSONLines, `{"key":"","value":"","id":1}`, `"id" is ignored`},
		{Print, "VERSION=3 \ndatabase=t \ntype=btree \nHEADER=END \nDATA=END ", "line 1: the line ends in a space"},
		{Text, "a\nb\n\n", "line 3: the blank lines"},
		{Print, "VERSION=3\ntype=btree\nreversekey=1\nHEADER=END\nDATA=END", "line 3: reversekey is not kept"},
	} {
		var heard []string
		_, err := readAll(strings.NewReader(c.file), ReadOptions{Format: c.format, Warn: func(m string) { heard = append(heard, m) }}, false)
		if err != nil || len(heard) != 1 || !strings.Contains(heard[0], c.warning) {
			t.Errorf("%q: warnings %q, %v; want %q", c.file, heard, err, c.warning)
		}
	}
}
