package typed

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// ErrDecode means that what is stored is not of the type that it is read as.
var ErrDecode = errors.New("libtp: stored data does not decode")

// A Key encodes Ts so that the bytes sort as the Ts do.
type Key[T any] struct {
	// A part that is last in its key need not mark its own end.
	encode func(buf []byte, v T, last bool) []byte
	decode func(data []byte, last bool) (v T, rest []byte, ok bool)
}

// Append appends the encoding of v to buf.
func (k Key[T]) Append(buf []byte, v T) []byte { return k.encode(buf, v, true) }

// Decode is the inverse of Append. The result does not point into data.
func (k Key[T]) Decode(data []byte) (T, error) {
	v, rest, ok := k.decode(data, true)
	if !ok || len(rest) > 0 {
		var zero T
		return zero, fmt.Errorf("%w: the key %+.64q is not a %T", ErrDecode, data, zero)
	}
	return v, nil
}

// Signed is the signed integers.
type Signed interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64
}

// Unsigned is the unsigned integers.
type Unsigned interface {
	~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

func integer[T Signed | Unsigned](flip uint64) Key[T] {
	return Key[T]{
		func(buf []byte, v T, _ bool) []byte { return binary.BigEndian.AppendUint64(buf, uint64(v)^flip) },
		func(data []byte, _ bool) (T, []byte, bool) {
			if len(data) < 8 {
				return 0, nil, false
			}
			n := binary.BigEndian.Uint64(data) ^ flip
			return T(n), data[8:], uint64(T(n)) == n
		},
	}
}

// Uint is 8 bytes, big-endian, whatever the width of T. It is also the key of a Recno table.
func Uint[T Unsigned]() Key[T] { return integer[T](0) }

// Int is Uint with the sign bit inverted, so that negative numbers come first.
func Int[T Signed]() Key[T] { return integer[T](1 << 63) }

// Bytes is the bytes themselves. Before another part of a tuple, each zero is followed by 0xff,
// and the end is a zero followed by 0x01.
func Bytes() Key[[]byte] { return Key[[]byte]{appendBytes, decodeBytes} }

func appendBytes(buf, v []byte, last bool) []byte {
	if last {
		return append(buf, v...)
	}
	for _, b := range v {
		if buf = append(buf, b); b == 0 {
			buf = append(buf, 0xff)
		}
	}
	return append(buf, 0, 1)
}

func decodeBytes(data []byte, last bool) (v, rest []byte, ok bool) {
	if v = []byte{}; last {
		return append(v, data...), nil, true
	}
	for {
		before, after, _ := bytes.Cut(data, []byte{0})
		if v = append(v, before...); len(after) == 0 || after[0] != 0xff {
			rest, ok = bytes.CutPrefix(after, []byte{1})
			return v, rest, ok
		}
		v, data = append(v, 0), after[1:]
	}
}

// String is Bytes for strings, which therefore sort by their bytes and not by any language.
func String[T ~string]() Key[T] {
	return Derive(Bytes(), func(s T) []byte { return []byte(s) }, func(b []byte) T { return T(b) })
}

// Time is the seconds since 1970 as an Int, and then the nanoseconds in 4 bytes. The zone is
// not kept, and a time decodes in UTC.
func Time() Key[time.Time] {
	seconds := Int[int64]()
	return Key[time.Time]{
		func(buf []byte, t time.Time, _ bool) []byte {
			return binary.BigEndian.AppendUint32(seconds.Append(buf, t.Unix()), uint32(t.Nanosecond()))
		},
		func(data []byte, _ bool) (time.Time, []byte, bool) {
			s, rest, _ := seconds.decode(data, false)
			if len(rest) < 4 {
				return time.Time{}, nil, false
			}
			nanoseconds := int64(binary.BigEndian.Uint32(rest))
			return time.Unix(s, nanoseconds).UTC(), rest[4:], nanoseconds < int64(time.Second)
		},
	}
}

// Derive returns a Key for T, which sorts as the B that it is converted to.
func Derive[T, B any](base Key[B], to func(T) B, from func(B) T) Key[T] {
	return Key[T]{
		func(buf []byte, v T, last bool) []byte { return base.encode(buf, to(v), last) },
		func(data []byte, last bool) (v T, rest []byte, ok bool) {
			b, rest, ok := base.decode(data, last)
			if ok {
				v = from(b)
			}
			return v, rest, ok
		},
	}
}

// A Pair sorts by First, and then by Second.
type Pair[A, B any] struct {
	First  A
	Second B
}

// PairOf is the two keys, one after the other.
func PairOf[A, B any](first Key[A], second Key[B]) Key[Pair[A, B]] {
	return Key[Pair[A, B]]{
		func(buf []byte, p Pair[A, B], last bool) []byte {
			return second.encode(first.encode(buf, p.First, false), p.Second, last)
		},
		func(data []byte, last bool) (p Pair[A, B], rest []byte, ok bool) {
			if p.First, rest, ok = first.decode(data, false); ok {
				p.Second, rest, ok = second.decode(rest, last)
			}
			return p, rest, ok
		},
	}
}

// A Triple sorts by First, then by Second, and then by Third.
type Triple[A, B, C any] struct {
	First  A
	Second B
	Third  C
}

// TripleOf is the three keys, one after the other. Longer tuples are pairs of pairs.
func TripleOf[A, B, C any](first Key[A], second Key[B], third Key[C]) Key[Triple[A, B, C]] {
	type nested = Pair[A, Pair[B, C]]
	return Derive(PairOf(first, PairOf(second, third)),
		func(t Triple[A, B, C]) nested { return nested{t.First, Pair[B, C]{t.Second, t.Third}} },
		func(p nested) Triple[A, B, C] { return Triple[A, B, C]{p.First, p.Second.First, p.Second.Second} })
}

// A Prefix is the leading part of a tuple, for Table.Prefix.
type Prefix struct{ encoded []byte }

// Prefix returns the prefix of all tuples that begin with v, if k is their first key. For two
// leading parts, use the PairOf their keys.
func (k Key[T]) Prefix(v T) Prefix { return Prefix{k.encode(nil, v, false)} }
