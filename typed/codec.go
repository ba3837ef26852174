package typed

import (
	"bytes"
	"encoding/json"
)

// A Codec encodes values.
type Codec[T any] interface {
	Encode(v T) ([]byte, error)
	// Decode must not keep data.
	Decode(data []byte) (T, error)
}

// Encode makes a Key a Codec too. It suits values that must sort, as sorted duplicates do.
func (k Key[T]) Encode(v T) ([]byte, error) { return k.Append(nil, v), nil }

type jsonCodec[T any] struct{}

// JSON stores values as package encoding/json writes them.
func JSON[T any]() Codec[T] { return jsonCodec[T]{} }

func (jsonCodec[T]) Encode(v T) ([]byte, error) { return json.Marshal(v) }

func (jsonCodec[T]) Decode(data []byte) (v T, err error) {
	// A table with a record length may have padded it with zeroes.
	err = json.Unmarshal(bytes.TrimRight(data, "\x00"), &v)
	return v, err
}
