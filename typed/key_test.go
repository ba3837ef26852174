package typed_test

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/libtp/libtp/typed"
)

func keepsOrder[T any](key typed.Key[T], values *rapid.Generator[T], compare func(a, b T) int) func(*testing.T) {
	return rapid.MakeCheck(func(t *rapid.T) {
		a, b := values.Draw(t, "a"), values.Draw(t, "b")
		if got, want := bytes.Compare(key.Append(nil, a), key.Append(nil, b)), compare(a, b); got != want {
			t.Fatalf("the encodings compare as %d, and the values as %d", got, want)
		}
		if back, err := key.Decode(key.Append(nil, a)); err != nil || compare(a, back) != 0 {
			t.Fatalf("decoded %v, %v", back, err)
		}
	})
}

type triple = typed.Triple[string, int8, string]

var tripleKey = typed.TripleOf(typed.String[string](), typed.Int[int8](), typed.String[string]())

func TestKeysSortAsTheirValuesDo(t *testing.T) {
	// The bytes that mark an end or an escape are the ones that can go wrong.
	awkward := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 'a', 0xff}), 0, 3), func(b []byte) string { return string(b) })
	times := rapid.Custom(func(t *rapid.T) time.Time {
		return time.Unix(rapid.Int64Range(-1<<40, 1<<40).Draw(t, "s"), rapid.Int64Range(0, 999_999_999).Draw(t, "ns"))
	})
	triples := rapid.Custom(func(t *rapid.T) triple {
		return triple{awkward.Draw(t, "first"), rapid.Int8Range(-1, 1).Draw(t, "second"), awkward.Draw(t, "third")}
	})
	t.Run("int", keepsOrder(typed.Int[int64](), rapid.Int64(), cmp.Compare[int64]))
	t.Run("narrow int", keepsOrder(typed.Int[int16](), rapid.Int16(), cmp.Compare[int16]))
	t.Run("uint", keepsOrder(typed.Uint[uint64](), rapid.Uint64(), cmp.Compare[uint64]))
	t.Run("string", keepsOrder(typed.String[string](), awkward, cmp.Compare[string]))
	t.Run("time", keepsOrder(typed.Time(), times, time.Time.Compare))
	t.Run("triple", keepsOrder(tripleKey, triples, func(a, b triple) int {
		return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.Second, b.Second), cmp.Compare(a.Third, b.Third))
	}))
}

func TestEncodingsStayAsTheyAreStored(t *testing.T) {
	for want, got := range map[string][]byte{
		"0000000000000102":                    typed.Uint[uint16]().Append(nil, 258),
		"7fffffffffffffff":                    typed.Int[int]().Append(nil, -1),
		"800000000000000100000002":            typed.Time().Append(nil, time.Unix(1, 2)),
		"6100ff00018000000000000005" + "6200": tripleKey.Append(nil, triple{"a\x00", 5, "b\x00"}),
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestOtherBytesDoNotDecode(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOf(rapid.SampledFrom([]byte{0, 1, 0x7f, 0x80, 0xff})).Draw(t, "data")
		if v, err := tripleKey.Decode(data); err == nil && !bytes.Equal(tripleKey.Append(nil, v), data) {
			t.Fatalf("decoded as %v, whose encoding is another", v)
		}
	})
	if _, err := typed.Uint[uint8]().Decode(typed.Uint[uint]().Append(nil, 256)); !errors.Is(err, typed.ErrDecode) {
		t.Errorf("256 as a uint8: %v", err)
	}
}
