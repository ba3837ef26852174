package access

import "fmt"

// Redo repeats the edits of records by calling these functions, and an action logs
// only the bytes that it changed. Both need the same calls to give the same bytes,
// the unused ones too. How cells are placed is therefore part of the format.

// Reset empties the page, and gives it a kind and a level.
func (p *Page) Reset(kind Kind, level int) {
	clear(p[atKind:])
	p[atKind], p[atLevel] = byte(kind), byte(level)
	p.setU16(atHeap, pageSize)
}

// CopyFrom makes the page like another.
func (p *Page) CopyFrom(other *Page) { copy(p[atKind:], other[atKind:]) }

// allocate returns the offset of a new cell, leaving extra bytes for slots.
func (p *Page) allocate(size, extra int) int {
	if p.gap() < size+extra {
		p.compact()
	}
	if p.gap() < size+extra {
		panic(fmt.Sprintf("access: %d bytes do not fit in a page with %d free", size+extra, p.gap()))
	}
	at := p.u16(atHeap) - size
	p.setU16(atHeap, at)
	return at
}

func (p *Page) discard(size int) { p.setU16(atDead, p.u16(atDead)+size) }

// compact moves the cells together.
func (p *Page) compact() {
	old := *p
	fence := old.Fence()
	at := pageSize - len(fence)
	copy(p[at:], fence)
	p.setU16(atFence, at)
	for i := range p.Len() {
		s := old.slot(i)
		size := old.cellSize(s)
		at -= size
		copy(p[at:], old.span(s.offset(), size))
		p.setSlot(i, makeSlot(at, s.keyLength(), s.head()))
	}
	p.setU16(atHeap, at)
	p.setU16(atDead, 0)
}

// SetFence sets what Fence returns. There must be room for it, counting the old one's.
func (p *Page) SetFence(key []byte) {
	p.discard(p.u16(atFenceLength))
	p.setU16(atFenceLength, 0)
	at := p.allocate(len(key), 0)
	copy(p[at:], key)
	p.setU16(atFence, at)
	p.setU16(atFenceLength, len(key))
}

// insert adds an entry at i, and returns the rest of its cell after the key.
func (p *Page) insert(i int, key []byte, rest int) []byte {
	at, n := p.allocate(len(key)+rest, slotSize), p.Len()
	copy(p[at:], key)
	if n == 0 {
		p.setPrefix(key)
	} else if shared := commonLength(p.prefix(), key); shared < len(p.prefix()) {
		p.setPrefix(key[:shared])
	}
	slots := p[atSlots+i*slotSize : atSlots+(n+1)*slotSize]
	copy(slots[slotSize:], slots)
	p.setSlot(i, makeSlot(at, len(key), headOf(key[p[atPrefixLen]:])))
	p.setU16(atCount, n+1)
	return p.span(at+len(key), rest)
}

// InsertChild adds an entry to an index page, at the place that Search gives.
// There must be room for it.
func (p *Page) InsertChild(i int, key []byte, child PageNo) {
	le.PutUint32(p.insert(i, key, childSize), uint32(child))
}

// Append copies the entries in [from, to) of another page of the same kind to the
// end of this one. They must sort there, and fit.
func (p *Page) Append(other *Page, from, to int) {
	for i := from; i < to; i++ {
		s := other.slot(i)
		rest := other.span(s.offset()+s.keyLength(), other.cellSize(s)-s.keyLength())
		copy(p.insert(p.Len(), other.Key(i), len(rest)), rest)
	}
}

// Remove takes the entries in [from, to) out of the page.
func (p *Page) Remove(from, to int) {
	n := p.Len()
	for i := from; i < to; i++ {
		p.discard(p.cellSize(p.slot(i)))
	}
	copy(p[atSlots+from*slotSize:], p[atSlots+to*slotSize:atSlots+n*slotSize])
	n -= to - from
	p.setU16(atCount, n)
	if n == 0 {
		return
	}
	first := p.Key(0)
	if shared := min(commonLength(first, p.Key(n-1)), maxPrefix); shared > len(p.prefix()) {
		p.setPrefix(first[:shared])
	}
}

// setPrefix changes the prefix to the start of one that all keys have.
func (p *Page) setPrefix(prefix []byte) {
	length := copy(p[atPrefix:atSlots], prefix)
	p[atPrefixLen] = byte(length)
	for i := range p.Len() {
		s := p.slot(i)
		p.setSlot(i, makeSlot(s.offset(), s.keyLength(), headOf(p.Key(i)[min(length, s.keyLength()):])))
	}
}

func commonLength(a, b []byte) int {
	n := min(len(a), len(b))
	for i := range n {
		if a[i] != b[i] {
			return i
		}
	}
	return n
}
