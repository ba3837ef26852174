package access

import (
	"encoding/binary"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/txn"
)

// The limits on what a table stores.
const (
	MaxKeySize   = 2048
	MaxValueSize = 1 << 30
)

// The limits that a method can count on. An index page has room for two of the longest keys and
// a fence, and a leaf for two of the largest records, or for one and a fence.
const (
	// MaxStoredKeySize is the longest key in a page, with what hashing and duplicates add.
	MaxStoredKeySize = 2600
	// MaxRecordSize is the most that RecordSize returns.
	MaxRecordSize = 4000
)

// A record follows its key in a leaf's cell:
//
//	 0  2  length of the stored value in the low 12 bits, and flags above
//	 2  8  writer
//	10  8  LSN of the change
//	18     the value, or a reference to an overflow chain
//	       slack, if flagged, which begins with its own length as a varint
const (
	recordHeader = 18
	lengthBits   = 12
)

type flags uint8

const (
	ghostFlag    flags = 1 << iota // the record is deleted
	overflowFlag                   // the stored value is a chainRef
	slackFlag                      // only in a page
	absentFlag                     // only in the log: there was no record
)

// A version says who made a record as it is, and where that is logged. The zero
// version is older than every snapshot.
type version struct {
	writer txn.ID
	lsn    logmgr.LSN
}

// A record is what a leaf holds for a key.
type record struct {
	version
	flags  flags
	stored []byte
}

func (r *record) live() bool { return r.flags&(ghostFlag|absentFlag) == 0 }

// inline reports whether a value is kept in its leaf.
func inline(keyLength, valueLength int) bool {
	return slotSize+keyLength+recordHeader+valueLength <= MaxRecordSize
}

// RecordSize returns the room that a record takes in a leaf. It takes no more for
// as long as its value has never been longer.
func RecordSize(keyLength, valueLength int) int {
	if !inline(keyLength, valueLength) {
		valueLength = chainRefSize
	}
	return slotSize + keyLength + recordHeader + valueLength
}

// record returns entry i of a leaf. Its value points into the page.
func (p *Page) record(i int) record {
	s := p.slot(i)
	at := s.offset() + s.keyLength()
	header := p.span(at, recordHeader)
	if len(header) < recordHeader {
		return record{}
	}
	info := le.Uint16(header)
	return record{
		version{txn.ID(le.Uint64(header[2:])), logmgr.LSN(le.Uint64(header[10:]))},
		flags(info>>lengthBits) &^ slackFlag,
		p.span(at+recordHeader, int(info&(1<<lengthBits-1))),
	}
}

// plainValue returns the value of entry i if it is in the leaf, not deleted, and by a writer
// before the given one. Most are.
func (p *Page) plainValue(i int, before txn.ID) (value []byte, ok bool) {
	s := p.slot(i)
	at := s.offset() + s.keyLength()
	if at > pageSize-recordHeader {
		return nil, false
	}
	header := (*[recordHeader]byte)(p[at:])
	info, at := int(le.Uint16(header[:])), at+recordHeader
	end := at + info&(1<<lengthBits-1)
	if flags(info>>lengthBits)&^slackFlag != 0 || txn.ID(le.Uint64(header[2:])) >= before || end > pageSize {
		return nil, false
	}
	return p[at:end:end], true
}

// prefetchCell starts loading entry i, or else the place of the next new cell.
func (p *Page) prefetchCell(i int, found bool) {
	const lines = 3
	at := p.u16(atHeap) - (lines-1)*shm.CacheLine
	if found {
		at = p.slot(i).offset()
	}
	shm.Prefetch(&p[uint(at)%pageSize], lines)
}

// room returns how long a value the record has room for.
func (p *Page) room(s slot) int {
	at := s.offset() + s.keyLength()
	if at+recordHeader > pageSize {
		return 0
	}
	info := p.u16(at)
	room := info & (1<<lengthBits - 1)
	if at += recordHeader + room; flags(info>>lengthBits)&slackFlag != 0 && at < pageSize {
		slack, _ := binary.Uvarint(p[at:min(at+2, pageSize)])
		room += int(slack)
	}
	return room
}

// finishRecord writes all of a record but its value, which is length bytes long.
func finishRecord(rest []byte, v version, f flags, length int) {
	if slack := len(rest) - recordHeader - length; slack > 0 {
		f |= slackFlag
		binary.PutUvarint(rest[recordHeader+length:], uint64(slack))
	}
	le.PutUint16(rest, uint16(f)<<lengthBits|uint16(length))
	le.PutUint64(rest[2:], uint64(v.writer))
	le.PutUint64(rest[10:], uint64(v.lsn))
}

// resize gives the record at i another room, keeping as much of its value as fits.
// It returns the cell after the key.
func (p *Page) resize(i, room int) []byte {
	s := p.slot(i)
	at, had := s.offset(), p.room(s)
	front := s.keyLength() + recordHeader
	if room > had {
		return p.move(i, front+had, front+room)[s.keyLength():]
	}
	if room < had {
		p.discard(had - room)
	}
	return p.span(at+s.keyLength(), recordHeader+room)
}

// move gives entry i a larger cell that begins like its old one.
func (p *Page) move(i, oldSize, newSize int) []byte {
	var saved [MaxRecordSize]byte
	s := p.slot(i)
	cell := saved[:copy(saved[:], p.span(s.offset(), oldSize))]
	p.Remove(i, i+1)
	copy(p.insert(i, cell[:s.keyLength()], newSize-s.keyLength()), cell[s.keyLength():])
	return p.span(p.slot(i).offset(), newSize)
}
