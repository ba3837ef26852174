package resp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/libtp/libtp/internal/errs"
)

// requests parses all that it can, and returns the error that ended it.
func requests(t *testing.T, source io.Reader, limit int) (all [][]string, err error) {
	for r := NewReader(source, limit); ; {
		words, err := r.Request()
		if size := cap(r.buf); size > max(limit, startingSize) {
			t.Fatalf("a buffer of %d bytes under a limit of %d", size, limit)
		}
		if err != nil {
			return all, err
		}
		var request []string
		for _, word := range words {
			request = append(request, string(word))
		}
		all = append(all, request)
	}
}

var samples = []struct {
	input, words string
	err          error
}{
	{"*2\r\n$4\r\nECHO\r\n$4\r\na\r\nb\r\n*1\r\n$0\r\n\r\n", `[["ECHO" "a\r\nb"] [""]]`, io.EOF},
	{"\r\n*0\r\n # note\nPING\r\n", `[[] [] [] ["PING"]]`, io.EOF},
	{`a "b c\xff\"é" 'd\n' @258 @x ""` + "\n", `[["a" "b c\xff\"é" "d\\n" "\x00\x00\x00\x00\x00\x00\x01\x02" "@x" ""]]`, io.EOF},
	{"*1\r\n$4\r\nPI", `[]`, io.EOF},
	{"POST / HTTP/1.1\r\n\r\nPING\r\n", `[]`, ErrHTTP},
	{"\x16\x03\x01\nPING\n", `[]`, ErrProtocol},
	{"a \"b\n", `[]`, ErrProtocol},
	{"a 'b'c\n", `[]`, ErrProtocol},
	{`"\q"` + "\n", `[]`, ErrProtocol},
	{"*-1\r\n", `[]`, ErrProtocol},
	{"*1\r\n$-1\r\n", `[]`, ErrProtocol},
	{"*1\r\n*1\r\n", `[]`, ErrProtocol},
	{"*1\r\n$1\r\nabc\r\n", `[]`, ErrProtocol},
	{"*1\r\n$18446744073709551617\r\n", `[]`, ErrProtocol},
	{"*1\r\n$9223372036854775807\r\n", `[]`, errs.ErrTooLarge},
	{"*65537\r\n", `[]`, errs.ErrTooLarge},
	{"*99\r\n" + strings.Repeat("$0\r\n\r\n", 99), `[]`, errs.ErrTooLarge},
	{strings.Repeat("a", 100), `[]`, errs.ErrTooLarge},
	{"*1\r\n$89\r\n" + strings.Repeat("a", 89) + "\r\n", `[["` + strings.Repeat("a", 89) + `"]]`, io.EOF},
	{"*1\r\n$90\r\n", `[]`, errs.ErrTooLarge},
}

func TestRequestsAreParsedOrRefused(t *testing.T) {
	for _, s := range samples {
		all, err := requests(t, strings.NewReader(s.input), 100)
		if got := fmt.Sprintf("%q", all); got != s.words || !errors.Is(err, s.err) {
			t.Errorf("%q: got %s and %v, want %s and %v", s.input, got, err, s.words, s.err)
		}
	}
}

// FuzzRequest checks that the parser keeps its limit, does not care how its input is cut up, and
// reads back what it has read once that is written again, as arrays or as quoted words.
func FuzzRequest(f *testing.F) {
	for _, s := range samples {
		f.Add([]byte(s.input), uint16(100))
	}
	f.Add(bytes.Repeat([]byte("*1\r\n$5000\r\n"+strings.Repeat("x", 5000)+"\r\n"), 2), uint16(6000))
	f.Fuzz(func(t *testing.T, input []byte, limit uint16) {
		whole, err := requests(t, bytes.NewReader(input), int(limit))
		cut, cutErr := requests(t, iotest.OneByteReader(bytes.NewReader(input)), int(limit))
		if !slices.EqualFunc(whole, cut, slices.Equal) || err.Error() != cutErr.Error() {
			t.Fatalf("whole: %q, %v; byte by byte: %q, %v", whole, err, cut, cutErr)
		}
		var w Writer
		for _, request := range whole {
			w.Strings(request...)
			var line []byte
			for _, word := range request {
				line = append(strconv.AppendQuote(line, word), ' ')
			}
			words, err := Split(line)
			if err != nil || !slices.EqualFunc(words, request, func(a []byte, b string) bool { return string(a) == b }) {
				t.Fatalf("%s reads back as %q, %v", line, words, err)
			}
		}
		if again, _ := requests(t, bytes.NewReader(w.buf), MaxReply); !slices.EqualFunc(whole, again, slices.Equal) {
			t.Fatalf("%q reads back as %q", whole, again)
		}
		for r := NewReader(bytes.NewReader(input), int(limit)); ; {
			if _, err := r.Value(); err != nil {
				break
			}
		}
	})
}

func TestBuffersFollowTheBytesAndNotTheLengths(t *testing.T) {
	large := "*1\r\n$1000000\r\n" + strings.Repeat("x", 1_000_000) + "\r\n"
	r := NewReader(strings.NewReader(large+"*1\r\n$1000000000\r\nx"), MaxReply)
	if words, err := r.Request(); err != nil || len(words[0]) != 1_000_000 {
		t.Fatal(err)
	}
	if _, err := r.Request(); !errors.Is(err, io.EOF) || cap(r.buf) > keptSize {
		t.Errorf("%v, with a buffer of %d bytes", err, cap(r.buf))
	}
}

func TestParsingAllocatesNothing(t *testing.T) {
	r := NewReader(strings.NewReader(strings.Repeat("*2\r\n$4\r\nECHO\r\n$1\r\na\r\n", 1001)), 100)
	if n := testing.AllocsPerRun(1000, func() {
		if _, err := r.Request(); err != nil {
			t.Fatal(err)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestIntegersAreParsedToTheirLimits(t *testing.T) {
	for _, want := range []int64{0, -1, math.MaxInt64, math.MinInt64} {
		if got, ok := ParseInt(strconv.AppendInt(nil, want, 10)); got != want || !ok {
			t.Errorf("%d is parsed as %d, %v", want, got, ok)
		}
	}
	for _, text := range []string{"", "-", "+1", "1 ", "9223372036854775808", "-9223372036854775809"} {
		if _, ok := ParseInt([]byte(text)); ok {
			t.Errorf("%q is accepted", text)
		}
	}
}

func TestErrorsKeepTheirKindAndTheirLine(t *testing.T) {
	for _, code := range Codes {
		var w Writer
		w.Error(fmt.Errorf("%w: a\r\n+OK", code.Err))
		r := NewReader(bytes.NewReader(w.buf), MaxReply)
		v, err := r.Expect(Error)
		retry := strings.HasPrefix(string(v.Bytes), code.Word+" RETRY ")
		if err != nil || r.Buffered() || !errors.Is(ParseError(v.Bytes), code.Err) || retry != errs.Retryable(code.Err) {
			t.Errorf("%s is written as %q", code.Word, w.buf)
		}
	}
	if text := Describe(errors.Join(errs.ErrRestarted, errs.ErrCommitUnknown)); !strings.HasPrefix(text, "COMMITUNKNOWN env") {
		t.Errorf("an unknown commit is %q", text)
	}
	if text := Describe(errors.Join(errs.ErrPanic, errs.ErrRestarted)); errs.Retryable(ParseError([]byte(text))) {
		t.Errorf("a panic is %q, which a client would retry", text)
	}
}
