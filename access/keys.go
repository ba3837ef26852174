package access

import (
	"encoding/binary"
	"fmt"

	"github.com/libtp/libtp/internal/errs"
)

// What a page holds as a record's key is made from the user's, so that methods, locks and
// versions need know nothing of hashes or duplicates:
//
//	hash     if the method is Scattered: 4 bytes of the key's SipHash-2-4, big-endian
//	key      with duplicates, in groups (see appendGroups); otherwise as it is
//	suffix   with sorted duplicates the value, and the record's own is empty; with
//	         unsorted ones a count in 8 big-endian bytes
//
// The part before the suffix is the key's stem.

const (
	groupSize = 8
	// moreGroups follows a group that is not the last. The last is filled up with zeroes,
	// and followed by its true length.
	moreGroups = groupSize + 1
)

// appendGroups encodes a key so that order is kept, and none is the start of another.
func appendGroups(buf, key []byte) []byte {
	for ; len(key) > groupSize; key = key[groupSize:] {
		buf = append(append(buf, key[:groupSize]...), moreGroups)
	}
	var last [groupSize + 1]byte
	last[groupSize] = byte(copy(last[:], key))
	return append(buf, last[:]...)
}

func (t *Table) duplicates() bool { return t != nil && t.opts.Duplicates != NoDuplicates }

// mapped reports whether stored keys differ from the user's.
func (t *Table) mapped() bool {
	return t != nil && (t.secret != nil || t.opts.Duplicates != NoDuplicates)
}

func (t *Table) appendStem(buf, key []byte) []byte {
	if t.secret != nil {
		buf = binary.BigEndian.AppendUint32(buf, uint32(t.secret.Sum(key)))
	}
	if t.opts.Duplicates == NoDuplicates {
		return append(buf, key...)
	}
	return appendGroups(buf, key)
}

// stemEnd returns the first stored key after all that have a stem.
func (t *Table) stemEnd(stem []byte) []byte {
	end := append(make([]byte, 0, len(stem)+1), stem...)
	if !t.duplicates() {
		return append(end, 0)
	}
	end[len(end)-1]++
	return end
}

// split returns the user's key in a stored one, and the length of the stem. It uses buf's
// storage if it needs any.
func (t *Table) split(stored, buf []byte) (key []byte, stem int, ok bool) {
	if t.secret != nil {
		if stem = HashSize; len(stored) < stem {
			return nil, 0, false
		}
	}
	if t.opts.Duplicates == NoDuplicates {
		return stored[stem:], len(stored), true
	}
	for key = nonNil(buf[:0]); len(stored) > stem+groupSize; {
		group, mark := stored[stem:stem+groupSize], stored[stem+groupSize]
		key, stem = append(key, group[:min(mark, groupSize)]...), stem+groupSize+1
		if mark != moreGroups {
			return key, stem, mark <= groupSize
		}
	}
	return nil, 0, false
}

// pairKey returns the stored key of a sorted duplicate.
func (t *Table) pairKey(key, value []byte) ([]byte, error) {
	stem := t.appendStem(nil, key)
	if limit := MaxStoredKeySize - len(stem); len(value) > limit {
		return nil, fmt.Errorf("%w: a value of %d bytes for table %q, which sorts them; with this key the limit is %d",
			errs.ErrTooLarge, len(value), t.name, limit)
	}
	return append(stem, value...), nil
}

// storedKey returns a private copy of a key as it is stored. Methods are called through an
// interface, so the caller's would otherwise have to live on the heap.
func (w *work) storedKey(t *Table, key []byte) []byte {
	w.key = t.appendStem(w.key[:0], key)
	return w.key
}
