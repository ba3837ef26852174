package compat

import (
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/libtp/libtp/typed"
)

// A typedKey is a value, and its bytes as docs/formats.md has them.
type typedKey struct {
	name, encoded string
	check         func(*testing.T)
}

func keyOf[T any](name string, key typed.Key[T], v T, encoded string) typedKey {
	return typedKey{name, encoded, func(t *testing.T) {
		if got := key.Append(nil, v); string(got) != encoded {
			t.Errorf("%s encodes as %q, not %q", name, got, encoded)
		}
		if got, err := key.Decode([]byte(encoded)); err != nil || !reflect.DeepEqual(got, v) {
			t.Errorf("%s decodes as %v, %v", name, got, err)
		}
	}}
}

var typedKeys = []typedKey{
	keyOf("uint8", typed.Uint[uint8](), 200, "\x00\x00\x00\x00\x00\x00\x00\xc8"),
	keyOf("uint64", typed.Uint[uint64](), math.MaxUint64-1, "\xff\xff\xff\xff\xff\xff\xff\xfe"),
	keyOf("negative", typed.Int[int16](), -2, "\x7f\xff\xff\xff\xff\xff\xff\xfe"),
	keyOf("positive", typed.Int[int](), 258, "\x80\x00\x00\x00\x00\x00\x01\x02"),
	keyOf("bytes", typed.Bytes(), []byte{1, 0, 2}, "\x01\x00\x02"),
	keyOf("string", typed.String[string](), "a\x00b", "a\x00b"),
	keyOf("time", typed.Time(), time.Unix(-1, 258).UTC(), "\x7f\xff\xff\xff\xff\xff\xff\xff\x00\x00\x01\x02"),
	keyOf("pair", typed.PairOf(typed.String[string](), typed.Bytes()),
		typed.Pair[string, []byte]{First: "a\x00b", Second: []byte{0}}, "a\x00\xffb\x00\x01\x00"),
	keyOf("triple", typed.TripleOf(typed.Uint[uint](), typed.String[string](), typed.Int[int]()),
		typed.Triple[uint, string, int]{First: 1, Second: "", Third: 0},
		"\x00\x00\x00\x00\x00\x00\x00\x01\x00\x01\x80\x00\x00\x00\x00\x00\x00\x00"),
}

func TestTypedKeysKeepTheirBytes(t *testing.T) {
	for _, k := range typedKeys {
		k.check(t)
	}
}
