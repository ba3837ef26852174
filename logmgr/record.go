package logmgr

import (
	"encoding/binary"
	"math"

	"github.com/libtp/libtp/internal/seal"
)

// An LSN is a position in the log. Records have ascending LSNs, never zero.
type LSN uint64

// A Type says what a record's body means.
type Type uint16

// FirstUserType is the lowest Type that is free for applications.
const FirstUserType Type = 256

// MaxBody is the greatest length of a record's body.
const MaxBody = maxRecord - headerSize

// A Record is one entry of the log.
type Record struct {
	// LSN is where the record begins.
	LSN LSN
	// Type selects its Handler.
	Type Type
	// Chain is the LSN of the first record of this one's chain, or zero.
	Chain LSN
	// Prev is where Unroll goes next: the chain's previous record or, from a
	// compensation, the one before the record that it undid.
	Prev LSN
	// Body is what was appended. It belongs to the Reader.
	Body []byte
}

// End returns the position just after the record.
func (r *Record) End() LSN { return r.LSN + LSN(spaceFor(len(r.Body))) }

// A record is stored as follows, little-endian, at a multiple of 8:
//
//	 0  4  CRC32C of the rest, seeded with the salt and the LSN
//	 4  4  length, without the padding
//	 8  2  type
//	10  2  a hash of the salt and the LSN, by which a search passes over stale bytes cheaply
//	12  4  distance back to where the log was synced, in units of 8, saturating
//	16  8  Chain
//	24  8  Prev
//	32     body
const (
	headerSize  = 32
	recordAlign = 8
	maxRecord   = 256 << 10
)

var le = binary.LittleEndian

// spaceFor returns how much of the log a record takes.
func spaceFor(bodySize int) int64 {
	return int64(headerSize+bodySize+recordAlign-1) &^ (recordAlign - 1)
}

func seedOf(lsn LSN, salt uint32) uint32 {
	return salt ^ uint32(lsn/recordAlign) ^ uint32(lsn>>35)*0x9e3779b1
}

func tagOf(lsn LSN, salt uint32) uint16 { return uint16(seedOf(lsn, salt) * 0x9e3779b1 >> 16) }

func checksum(raw []byte, lsn LSN, salt uint32) uint32 {
	return seal.Checksum(seedOf(lsn, salt), raw[4:])
}

// encode writes r at the start of dst.
func (r *Record) encode(dst []byte, synced LSN, salt uint32) {
	raw := dst[:headerSize+len(r.Body)]
	le.PutUint32(raw[4:], uint32(len(raw)))
	le.PutUint32(raw[8:], uint32(r.Type)|uint32(tagOf(r.LSN, salt))<<16)
	le.PutUint32(raw[12:], uint32(min((r.LSN-synced)/recordAlign, math.MaxUint32)))
	le.PutUint64(raw[16:], uint64(r.Chain))
	le.PutUint64(raw[24:], uint64(r.Prev))
	copy(raw[headerSize:], r.Body)
	le.PutUint32(raw, checksum(raw, r.LSN, salt))
}

// claimedLength returns the length that a header gives, or zero if no record
// could begin so.
func claimedLength(header []byte) int {
	if len(header) < headerSize {
		return 0
	}
	n := le.Uint32(header[4:])
	if n < headerSize || n > maxRecord {
		return 0
	}
	return int(n)
}

// decode sets r to the record at the start of raw, if the one for lsn is there.
// The body is not copied.
func (r *Record) decode(raw []byte, lsn LSN, salt uint32) bool {
	n := claimedLength(raw)
	if n == 0 || n > len(raw) || le.Uint32(raw) != checksum(raw[:n], lsn, salt) {
		return false
	}
	*r = Record{lsn, Type(le.Uint16(raw[8:])), LSN(le.Uint64(raw[16:])), LSN(le.Uint64(raw[24:])), raw[headerSize:n:n]}
	return r.Chain <= lsn && r.Prev < lsn
}

// tagged reports whether a header may be that of the record at lsn.
func tagged(header []byte, lsn LSN, salt uint32) bool {
	return le.Uint16(header[10:]) == tagOf(lsn, salt)
}

// vouchesFor returns how far the log was synced when the record whose header
// this is was appended, or zero if it cannot tell.
func vouchesFor(header []byte, lsn LSN) LSN {
	units := LSN(le.Uint32(header[12:]))
	if units == math.MaxUint32 || units*recordAlign > lsn {
		return 0
	}
	return lsn - units*recordAlign
}
