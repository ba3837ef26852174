package lockmgr

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/libtp/libtp/internal/errs"
)

// A Space is a set of items that can also be locked as a whole, such as a table.
// Its users agree on what the numbers mean.
type Space uint32

// A Name is something to lock. Names can be compared, and used as map keys.
type Name struct {
	low, high uint64 // the key, padded with zeroes
	tag       uint64 // from the low end: four bytes of space, one of kind, one of form
}

// NameSize is the length of a Name's binary form.
const NameSize = 24

const (
	keySize = 16

	kindShift = 32
	formShift = 40

	formWhole   = 0
	formLiteral = 1 // plus the key's length
	formDigest  = formLiteral + keySize + 1
)

// Whole names the parent of all items in a space.
func Whole(s Space) Name { return Name{tag: uint64(s)} }

// Item names a key in a space. Items that differ in kind are unrelated, so a
// record and the gap before it can share a key. A key of more than 16 bytes is
// represented by the first 16 bytes of its SHA-256.
func Item(s Space, kind uint8, key []byte) Name {
	le := binary.LittleEndian
	var n Name
	form := formLiteral + len(key)
	switch {
	case len(key) > keySize:
		sum := sha256.Sum256(key)
		n.low, n.high, form = le.Uint64(sum[:]), le.Uint64(sum[8:]), formDigest
	case len(key) >= 8:
		n.low, n.high = le.Uint64(key), le.Uint64(key[len(key)-8:])>>(8*uint(keySize-len(key)))
	default:
		for i, b := range key {
			n.low |= uint64(b) << (8 * uint(i))
		}
	}
	n.tag = uint64(s) | uint64(kind)<<kindShift | uint64(form)<<formShift
	return n
}

func (n Name) kind() uint8  { return uint8(n.tag >> kindShift) }
func (n Name) form() uint64 { return n.tag >> formShift }

// IsWhole reports whether the name is that of a whole space.
func (n Name) IsWhole() bool { return n.form() == formWhole }

func (n Name) appendKey(b []byte) []byte {
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(b, n.low), n.high)
}

// cutLast returns the name with the last byte of its key zeroed, and that byte. Of a name without
// a literal key it takes some other byte.
func (n Name) cutLast() (stem Name, last uint64) {
	// A shift by 64 or more, or by what has wrapped round, leaves nothing.
	at := (n.form() - formLiteral - 1) % keySize * 8
	low, high := n.low>>at&0xff, n.high>>(at-64)&0xff
	return Name{n.low ^ low<<at, n.high ^ high<<(at-64), n.tag}, low | high
}

// hash is the same in every process.
func (n Name) hash() uint64 {
	hi, lo := bits.Mul64(n.low^0x9e3779b97f4a7c15, n.high^0xc2b2ae3d27d4eb4f)
	hi, lo = bits.Mul64(hi^lo^n.tag, 0xd6e8feb86659fd93)
	return hi ^ lo
}

// Space returns the space that the name is in.
func (n Name) Space() Space { return Space(n.tag) }

// Key returns what Item was given. A long key is gone, and its digest stands in for it.
func (n Name) Key() (kind uint8, key []byte, digest bool) {
	if key = n.appendKey(nil); n.IsWhole() {
		return 0, nil, false
	} else if n.form() == formDigest {
		return n.kind(), key, true
	}
	return n.kind(), key[:n.form()-formLiteral], false
}

// String describes the name for a message.
func (n Name) String() string {
	switch key := n.appendKey(nil); n.form() {
	case formWhole:
		return fmt.Sprintf("space %d", n.Space())
	case formDigest:
		return fmt.Sprintf("space %d, kind %d, key with digest %x", n.Space(), n.kind(), key)
	default:
		return fmt.Sprintf("space %d, kind %d, key %+q", n.Space(), n.kind(), key[:n.form()-formLiteral])
	}
}

// AppendBinary appends NameSize bytes in a form that never changes:
//
//	0-15   the key or its digest, padded with zeroes
//	16-19  the space, little-endian
//	20     the kind
//	21     0 for a whole, 1 plus the length for a key, 18 for a digest
//	22-23  zero
func (n Name) AppendBinary(b []byte) ([]byte, error) {
	return binary.LittleEndian.AppendUint64(n.appendKey(b), n.tag), nil
}

// UnmarshalBinary is the inverse of AppendBinary.
func (n *Name) UnmarshalBinary(data []byte) error {
	if len(data) != NameSize {
		return fmt.Errorf("%w: a lock's name has %d bytes, not %d", errs.ErrInvalid, NameSize, len(data))
	}
	le := binary.LittleEndian
	got := Name{le.Uint64(data), le.Uint64(data[8:]), le.Uint64(data[keySize:])}
	switch form := got.form(); {
	case got == Whole(got.Space()), form == formDigest,
		form >= formLiteral && form < formDigest && got == Item(got.Space(), got.kind(), data[:form-formLiteral]):
		*n = got
		return nil
	}
	return fmt.Errorf("%w: %x is not a lock's name", errs.ErrInvalid, data)
}
