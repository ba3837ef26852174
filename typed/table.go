package typed

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/libtp/libtp"
)

// A Table is a libtp.Table with keys of type K and values of type V. Its methods mean what
// those of the same names mean there. It is safe for concurrent use.
type Table[K, V any] struct {
	raw   *libtp.Table
	key   Key[K]
	value Codec[V]
}

// Open opens a B-tree table, creating it if need be.
func Open[K, V any](
	ctx context.Context, env *libtp.Env, name string, key Key[K], value Codec[V], opts ...libtp.TableOption,
) (*Table[K, V], error) {
	if key.encode == nil || value == nil {
		return nil, fmt.Errorf("%w: table %q needs a Key that this package has made, and a Codec", libtp.ErrInvalid, name)
	}
	raw, err := env.Table(ctx, name, libtp.BTree(), opts...)
	if err != nil {
		return nil, err
	}
	return Wrap(raw, key, value), nil
}

// Wrap puts types on a table of any method and options.
func Wrap[K, V any](raw *libtp.Table, key Key[K], value Codec[V]) *Table[K, V] {
	return &Table[K, V]{raw, key, value}
}

// Raw returns the table underneath.
func (t *Table[K, V]) Raw() *libtp.Table { return t.raw }

func (t *Table[K, V]) encode(v V) ([]byte, error) {
	data, err := t.value.Encode(v)
	if err != nil {
		return nil, fmt.Errorf("%w: a value for table %q: %w", libtp.ErrInvalid, t.raw.Name(), err)
	}
	return data, nil
}

func (t *Table[K, V]) decode(data []byte, failure error) (v V, err error) {
	if failure != nil {
		return v, failure
	}
	decoded, err := t.value.Decode(data)
	if err != nil {
		return v, fmt.Errorf("%w: a value of table %q: %w", ErrDecode, t.raw.Name(), err)
	}
	return decoded, nil
}

// Get returns a key's value, or libtp.ErrNotFound.
func (t *Table[K, V]) Get(tx *libtp.Tx, key K) (V, error) {
	return t.decode(t.raw.Get(tx, t.key.Append(nil, key)))
}

// GetForUpdate is Get for a key that the transaction is going to write.
func (t *Table[K, V]) GetForUpdate(tx *libtp.Tx, key K) (V, error) {
	return t.decode(t.raw.GetForUpdate(tx, t.key.Append(nil, key)))
}

func (t *Table[K, V]) write(tx *libtp.Tx, key K, value V, how func(*libtp.Tx, []byte, []byte) error) error {
	data, err := t.encode(value)
	if err != nil {
		return err
	}
	return how(tx, t.key.Append(nil, key), data)
}

// Put sets a key's value.
func (t *Table[K, V]) Put(tx *libtp.Tx, key K, value V) error {
	return t.write(tx, key, value, t.raw.Put)
}

// Insert is Put that fails with libtp.ErrExists if the key is there.
func (t *Table[K, V]) Insert(tx *libtp.Tx, key K, value V) error {
	return t.write(tx, key, value, t.raw.Insert)
}

// Delete removes a key. An absent key is no error.
func (t *Table[K, V]) Delete(tx *libtp.Tx, key K) error {
	return t.raw.Delete(tx, t.key.Append(nil, key))
}

// DeletePair removes a key's first value whose encoding is that of the given one.
func (t *Table[K, V]) DeletePair(tx *libtp.Tx, key K, value V) error {
	return t.write(tx, key, value, t.raw.DeletePair)
}

// Append adds a record to a Recno table, whose Key is Uint, and returns its number.
func (t *Table[K, V]) Append(tx *libtp.Tx, value V) (key K, err error) {
	data, err := t.encode(value)
	if err != nil {
		return key, err
	}
	number, err := t.raw.Append(tx, data)
	if err != nil {
		return key, err
	}
	key, err = t.key.Decode(libtp.RecordKey(number))
	tx.Doom(err) // the record is there, and the caller cannot name it
	return key, err
}

// All yields every key and value. A record that does not decode dooms the transaction, as any
// error in an iteration does.
func (t *Table[K, V]) All(tx *libtp.Tx) iter.Seq2[K, V] { return t.decodeAll(tx, t.raw.All(tx)) }

// Range yields the keys in [from, to) and their values, as All does.
func (t *Table[K, V]) Range(tx *libtp.Tx, from, to K) iter.Seq2[K, V] {
	return t.decodeAll(tx, t.raw.Range(tx, t.key.Append(nil, from), t.key.Append([]byte{}, to)))
}

// From yields the keys from the given one on, as All does.
func (t *Table[K, V]) From(tx *libtp.Tx, from K) iter.Seq2[K, V] {
	return t.decodeAll(tx, t.raw.Range(tx, t.key.Append(nil, from), nil))
}

// Prefix yields the tuples that begin with a prefix, as All does.
func (t *Table[K, V]) Prefix(tx *libtp.Tx, p Prefix) iter.Seq2[K, V] {
	return t.decodeAll(tx, t.raw.Prefix(tx, p.encoded))
}

// Backward yields every key and value from the last to the first, as All does.
func (t *Table[K, V]) Backward(tx *libtp.Tx) iter.Seq2[K, V] {
	return t.decodeAll(tx, func(yield func(key, value []byte) bool) {
		c := t.raw.Cursor(tx)
		for more := c.Last(); more && yield(c.Key(), c.Value()); {
			more = c.Prev()
		}
	})
}

// Values yields the values of a key, in a table with duplicates, as All does.
func (t *Table[K, V]) Values(tx *libtp.Tx, key K) iter.Seq[V] {
	raw := t.raw.Values(tx, t.key.Append(nil, key))
	return func(yield func(V) bool) {
		for data := range raw {
			v, err := t.decode(data, nil)
			if tx.Doom(err); err != nil || !yield(v) {
				return
			}
		}
	}
}

func (t *Table[K, V]) decodeRecord(key, value []byte) (K, V, error) {
	k, keyErr := t.key.Decode(key)
	v, valueErr := t.decode(value, nil)
	return k, v, errors.Join(keyErr, valueErr)
}

func (t *Table[K, V]) decodeAll(tx *libtp.Tx, raw iter.Seq2[[]byte, []byte]) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for key, value := range raw {
			k, v, err := t.decodeRecord(key, value)
			if tx.Doom(err); err != nil || !yield(k, v) {
				return
			}
		}
	}
}
