package access

import (
	"bytes"
	"fmt"

	"github.com/libtp/libtp/bufmgr"
)

// CheckPage is the bufmgr.Options.Check for a cache that holds tables. It finds what
// would make it unsafe to edit the page, and leaves the rest to Verify.
func CheckPage(page *bufmgr.Page) string {
	p := (*Page)(page)
	switch p.Kind() {
	case Leaf, Index:
		return p.checkEntries()
	case Raw, metaKind, overflowKind, freeKind:
		return ""
	}
	return fmt.Sprintf("unknown kind of page %d", p.Kind())
}

func (p *Page) checkEntries() string {
	heap, fence := p.u16(atHeap), p.u16(atFenceLength)
	if p.u16(atCount) > maxSlots || heap > pageSize || p.gap() < 0 || p[atPrefixLen] > maxPrefix {
		return "impossible header"
	}
	if fence > MaxStoredKeySize || fence > 0 && (p.u16(atFence) < heap || p.Fence() == nil) {
		return "the fence is out of bounds"
	}
	used := fence + p.u16(atDead)
	for i := range p.Len() {
		s := p.slot(i)
		size := p.cellSize(s)
		if s.offset() < heap || s.offset()+size > pageSize || slotSize+size > MaxRecordSize ||
			s.keyLength() > MaxStoredKeySize || s.keyLength() < len(p.prefix()) {
			return fmt.Sprintf("entry %d is out of bounds", i)
		}
		used += size
	}
	if used != pageSize-heap {
		return "the cells do not add up"
	}
	return ""
}

// flaw says what is wrong with a page that is not changing, or returns "".
func (p *Page) flaw() string {
	if flaw := CheckPage((*bufmgr.Page)(p)); flaw != "" || p.Kind() != Leaf && p.Kind() != Index {
		return flaw
	}
	var owned [pageSize]bool
	claim := func(at, size int) bool {
		for i := at; i < at+size; i++ {
			if owned[i] {
				return false
			}
			owned[i] = true
		}
		return true
	}
	claim(p.u16(atFence), p.u16(atFenceLength))
	for i := range p.Len() {
		s, key := p.slot(i), p.Key(i)
		switch {
		case !claim(s.offset(), p.cellSize(s)):
			return fmt.Sprintf("entry %d overlaps another", i)
		case !bytes.HasPrefix(key, p.prefix()) || s.head() != headOf(key[len(p.prefix()):]):
			return fmt.Sprintf("entry %d does not match its slot", i)
		case i > 0 && bytes.Compare(p.Key(i-1), key) >= 0:
			return fmt.Sprintf("entry %d is out of order", i)
		}
	}
	return ""
}
