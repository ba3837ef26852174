package libtp

import (
	"encoding/binary"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/btree"
	"github.com/libtp/libtp/access/hash"
	"github.com/libtp/libtp/access/recno"
)

// A Method is an access method, which says where a table's keys live: [BTree], [Recno], [Hash],
// or one of the program's own that is listed in Options.Methods.
type Method = access.Method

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
