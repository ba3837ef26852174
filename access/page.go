package access

import (
	"encoding/binary"

	"github.com/libtp/libtp/bufmgr"
)

// A Kind says how a page is arranged.
type Kind uint8

// The kinds of page that a method can make.
const (
	// Leaf pages hold records, which only the record manager reads and writes.
	Leaf Kind = iota + 1
	// Index pages hold keys, each with a page number.
	Index
	// Raw pages hold whatever their method likes.
	Raw

	metaKind
	overflowKind
	freeKind
)

// A page's header follows the buffer manager's:
//
//	28  1  kind
//	29  1  length of the prefix
//	30  2  number of slots
//	32  2  offset of the lowest cell
//	34  2  bytes among the cells that are unused
//	36  2  offset of the fence
//	38  2  length of the fence
//	40  4  link
//	44  1  level
//	48  8  aux
//	56 24  prefix that all the keys share
//
// In a leaf or an index page, slots follow in the order of their keys, and cells
// grow down from the end. A cell is a whole key and then a record, or a page number.
// A slot is a 64-bit word: the cell's offset in the low 16 bits, the key's length in
// the next, and on top the four bytes of the key that follow the prefix. A search
// mostly needs no more than those.
//
// The prefix is not cut from the stored keys. That costs a few bytes, and means that
// a record takes the same room in any page, which undo and merges count on.
const (
	atKind        = bufmgr.HeaderSize
	atPrefixLen   = 29
	atCount       = 30
	atHeap        = 32
	atDead        = 34
	atFence       = 36
	atFenceLength = 38
	atLink        = 40
	atLevel       = 44
	atAux         = 48
	atPrefix      = 56
	atSlots       = 80

	maxPrefix = atSlots - atPrefix
	slotSize  = 8
	maxSlots  = Capacity / slotSize
	pageSize  = bufmgr.PageSize
)

// Capacity is how many bytes a page has for entries and a fence, or raw data.
const Capacity = pageSize - atSlots

var le = binary.LittleEndian

// A Page is a page of a table. Its reading methods are safe on a page that is
// changing: they return nonsense, but never panic. The others are for pages that an
// Action has handed out.
type Page bufmgr.Page

func (p *Page) u16(at int) int       { return int(le.Uint16(p[at:])) }
func (p *Page) setU16(at, value int) { le.PutUint16(p[at:], uint16(value)) }

// span returns a piece of the page, or nil if that is out of bounds.
func (p *Page) span(at, length int) []byte {
	if at+length > pageSize {
		return nil
	}
	return p[at : at+length : at+length]
}

// Kind returns the page's kind.
func (p *Page) Kind() Kind { return Kind(p[atKind]) }

// Level returns a number that is the method's to use.
func (p *Page) Level() int { return int(p[atLevel]) }

// Link returns a page number that is the method's to use.
func (p *Page) Link() PageNo { return PageNo(le.Uint32(p[atLink:])) }

// SetLink sets what Link returns.
func (p *Page) SetLink(no PageNo) { le.PutUint32(p[atLink:], uint32(no)) }

// Aux returns a word that is the method's to use.
func (p *Page) Aux() uint64 { return le.Uint64(p[atAux:]) }

// SetAux sets what Aux returns.
func (p *Page) SetAux(aux uint64) { le.PutUint64(p[atAux:], aux) }

// Data returns the body of a raw page.
func (p *Page) Data() *[Capacity]byte { return (*[Capacity]byte)(p[atSlots:]) }

// Fence returns a key that is the method's to use, and is not an entry.
func (p *Page) Fence() []byte { return p.span(p.u16(atFence), p.u16(atFenceLength)) }

// Len returns the number of entries.
func (p *Page) Len() int { return min(p.u16(atCount), maxSlots) }

// A slot is an entry's word in the array.
type slot uint64

func (s slot) offset() int    { return int(uint16(s)) }
func (s slot) keyLength() int { return int(uint16(s >> 16)) }
func (s slot) head() uint32   { return uint32(s >> 32) }

func makeSlot(offset, keyLength int, head uint32) slot {
	return slot(offset) | slot(keyLength)<<16 | slot(head)<<32
}

func (p *Page) slot(i int) slot {
	return slot(le.Uint64(p[uint(atSlots+i*slotSize)%pageSize&^(slotSize-1):]))
}

func (p *Page) setSlot(i int, s slot) { le.PutUint64(p[atSlots+i*slotSize:], uint64(s)) }

// Key returns the key of an entry. It points into the page.
func (p *Page) Key(i int) []byte {
	s := p.slot(i)
	return p.span(s.offset(), s.keyLength())
}

// Child returns the page number of an entry of an index page.
func (p *Page) Child(i int) PageNo {
	s := p.slot(i)
	if b := p.span(s.offset()+s.keyLength(), childSize); b != nil {
		return PageNo(le.Uint32(b))
	}
	return 0
}

const childSize = 4

// IndexSize returns the room that an entry takes in an index page.
func IndexSize(keyLength int) int { return slotSize + keyLength + childSize }

// Size returns the room that an entry takes.
func (p *Page) Size(i int) int { return slotSize + p.cellSize(p.slot(i)) }

func (p *Page) cellSize(s slot) int {
	if p.Kind() == Index {
		return s.keyLength() + childSize
	}
	return s.keyLength() + recordHeader + p.room(s)
}

// Free returns how much room is left.
func (p *Page) Free() int { return p.gap() + p.u16(atDead) }

// gap returns the room between the slots and the cells.
func (p *Page) gap() int { return p.u16(atHeap) - atSlots - p.Len()*slotSize }

// Ascending reports whether the latest entries were inserted in order, each just
// before where entry i is now. More are then likely to follow.
func (p *Page) Ascending(i int) bool {
	const run = 3
	at := p.u16(atHeap)
	for k := i - 1; k >= max(i-run, 0); k-- {
		s := p.slot(k)
		if s.offset() != at {
			return false
		}
		at += p.cellSize(s)
	}
	return i > 0
}
