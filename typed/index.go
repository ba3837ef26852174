package typed

import (
	"context"
	"iter"

	"github.com/libtp/libtp"
)

// An Index is a libtp.Index, with keys of type I, of a Table.
type Index[I, K, V any] struct {
	raw   *libtp.Index
	key   Key[I]
	table *Table[K, V]
}

// OpenIndex opens or makes an index, as libtp.Env.Index does. A record that does not decode has
// no keys in it.
func OpenIndex[I, K, V any](
	ctx context.Context, env *libtp.Env, t *Table[K, V], name string, key Key[I], keysOf func(K, V) []I,
) (*Index[I, K, V], error) {
	var fn libtp.KeyFunc
	if keysOf != nil {
		fn = func(rawKey, rawValue []byte) (keys [][]byte) {
			if k, v, err := t.decodeRecord(rawKey, rawValue); err == nil {
				for _, i := range keysOf(k, v) {
					keys = append(keys, key.Append(nil, i))
				}
			}
			return keys
		}
	}
	raw, err := env.Index(ctx, t.raw, name, fn)
	if err != nil {
		return nil, err
	}
	return &Index[I, K, V]{raw, key, t}, nil
}

// Raw returns the index underneath.
func (ix *Index[I, K, V]) Raw() *libtp.Index { return ix.raw }

// All yields the records that have index keys, in the order of those, as Table.All does.
func (ix *Index[I, K, V]) All(tx *libtp.Tx) iter.Seq2[K, V] {
	return ix.table.decodeAll(tx, ix.raw.All(tx))
}

// Find yields the records that have an index key, as Table.All does.
func (ix *Index[I, K, V]) Find(tx *libtp.Tx, key I) iter.Seq2[K, V] {
	return ix.table.decodeAll(tx, ix.raw.Find(tx, ix.key.Append(nil, key)))
}

// Range yields the records whose index keys are in [from, to), in the order of those.
func (ix *Index[I, K, V]) Range(tx *libtp.Tx, from, to I) iter.Seq2[K, V] {
	return ix.table.decodeAll(tx, ix.raw.Range(tx, ix.key.Append(nil, from), ix.key.Append([]byte{}, to)))
}

// From yields the records with index keys from the given one on.
func (ix *Index[I, K, V]) From(tx *libtp.Tx, from I) iter.Seq2[K, V] {
	return ix.table.decodeAll(tx, ix.raw.Range(tx, ix.key.Append(nil, from), nil))
}

// Prefix yields the records whose index keys are tuples that begin with a prefix.
func (ix *Index[I, K, V]) Prefix(tx *libtp.Tx, p Prefix) iter.Seq2[K, V] {
	return ix.table.decodeAll(tx, ix.raw.Prefix(tx, p.encoded))
}
