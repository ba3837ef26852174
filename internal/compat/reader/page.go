package reader

import (
	"encoding/binary"
	"fmt"
	"slices"
)

const (
	pageSize = 8192
	dataSize = 8112
)

// The kinds of page.
const (
	leaf = iota + 1
	index
	raw
	meta
	overflow
	free
)

// The flags of a record.
const (
	ghost = 1 << iota
	overflows
	slack
	absent
)

// Where the fields are that a change sets.
const (
	atPrefixLength = 29
	atSlotCount    = 30
	atHeap         = 32
	atDead         = 34
	atFence        = 36
	atPrefix       = 56
	atData         = 80
)

type pageID struct{ file, number uint32 }

type page []byte

func (p page) id() pageID        { return pageID{u32(p, 4), u32(p, 24)} }
func (p page) lsn() uint64       { return u64(p, 8) }
func (p page) born() uint64      { return u64(p, 16) }
func (p page) kind() int         { return int(p[28]) }
func (p page) count() int        { return u16(p, atSlotCount) }
func (p page) fence() []byte     { return p[u16(p, atFence):][:u16(p, 38)] }
func (p page) link() uint32      { return u32(p, 40) }
func (p page) level() int        { return int(p[44]) }
func (p page) aux() uint64       { return u64(p, 48) }
func (p page) prefix() []byte    { return p[atPrefix:][:p[atPrefixLength]] }
func (p page) slot(i int) []byte { return p[atData+8*i:] }
func (p page) key(i int) []byte  { return p[u16(p.slot(i), 0):][:u16(p.slot(i), 2)] }

// afterKey returns the page from the end of a cell's key on.
func (p page) afterKey(i int) []byte { return p[u16(p.slot(i), 0)+u16(p.slot(i), 2):] }

func (p page) head(i int) uint32 {
	var head [4]byte
	copy(head[:], p.key(i)[len(p.prefix()):])
	return binary.BigEndian.Uint32(head[:])
}

type version struct{ writer, lsn uint64 }

// A cell is a record in a leaf.
type cell struct {
	version
	key, value  []byte
	flags, room int
}

func (c cell) size() int { return len(c.key) + 18 + c.room }

func (p page) cell(i int) cell {
	b := p.afterKey(i)
	length, flags := u16(b, 0)&0xfff, u16(b, 0)>>12
	c := cell{version{u64(b, 2), u64(b, 10)}, p.key(i), b[18:][:length], flags &^ slack, length}
	if flags&slack != 0 {
		extra, _ := binary.Uvarint(b[18+length:])
		c.room += int(extra)
	}
	return c
}

func dataName(file uint32) string { return fmt.Sprintf("data.%08x", file) }

// stored returns what a file has in a page's place.
func (r *reader) stored(id pageID) page {
	name := dataName(id.file)
	header := r.body(name, "libtpDAT")
	expect(len(header) == 8 && u32(header, 0) == id.file && u32(header, 4) == pageSize, "the header of %s is %x", name, header)
	return r.files[name][id.number*pageSize:][:pageSize]
}

func (r *reader) whole(p page) bool {
	return u32(p, 0) == crc(uint32(r.identity)^uint32(r.identity>>32), p[4:])
}

// page returns a page as recovery has it, or nil if it is damaged.
func (r *reader) page(id pageID) page {
	p, known := r.pages[id]
	if stored := r.stored(id); known {
		r.meet(p != nil && p.id() == id && !r.whole(stored), "a page from the double-write file")
	} else if r.whole(stored) && stored.id() == id {
		p = slices.Clone(stored)
	}
	r.pages[id] = p
	return p
}
