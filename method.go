package libtp

import (
	"encoding/binary"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/btree"
	"github.com/libtp/libtp/access/hash"
	"github.com/libtp/libtp/access/recno"
)

// BTree is the method for keys of any bytes, in bytewise order.
func BTree() access.Method { return btree.New() }

// Recno is the method for records that are numbered from 1, whose keys come from RecordKey.
// With a length of 0 they can be of any length. Otherwise a shorter record is padded, and a
// longer one is ErrTooLarge.
func Recno(length int) access.Method {
	if length == 0 {
		return recno.Variable(btree.New())
	}
	return recno.Fixed(length)
}

// Hash is the method for keys of any bytes, in no order. All and cursors visit every key, but
// there are no ranges or prefixes, and Cursor.Seek finds only the key itself.
func Hash() access.Method { return hash.New() }

// RecordKey returns a record number as a key: 8 bytes, big-endian.
func RecordKey(n uint64) []byte {
	var key [8]byte
	binary.BigEndian.PutUint64(key[:], n)
	return key[:]
}

// A TableOption is a setting of a table, which is fixed when it is created.
type TableOption struct{ apply func(*access.TableOptions) }

// Pad sets the byte that fills up the short records of a Recno table with a length. The
// default is zero.
func Pad(b byte) TableOption { return TableOption{func(o *access.TableOptions) { o.Pad = b }} }

// Duplicates lets a key of a BTree or Hash table have many values, in the order in which they
// were put. Put then adds a value, Get returns the first, and Delete removes them all.
func Duplicates() TableOption {
	return TableOption{func(o *access.TableOptions) { o.Duplicates = access.UnsortedDuplicates }}
}

// SortedDuplicates is Duplicates with a key's values in bytewise order, and none twice. A key
// and a value together can be about 2,300 bytes long.
func SortedDuplicates() TableOption {
	return TableOption{func(o *access.TableOptions) { o.Duplicates = access.SortedDuplicates }}
}

func tableOptions(o access.TableOptions, opts []TableOption) access.TableOptions {
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(&o)
		}
	}
	return o
}
