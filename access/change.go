package access

import (
	"bytes"
	"slices"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/txn"
)

// A change is one step in a record's history: physical to a page, and logical within
// it. It replaces a range of the stored value, and sets the flags and the version.
// Inserts, updates, deletes and their compensations are all of this form.
type change struct {
	page    bufmgr.PageID
	pageLSN logmgr.LSN // before the change
	slot    int
	room    int // for the value, afterwards

	table    tableID
	key      []byte
	was, now flags
	// other is the version that the change replaces or, in a compensation, restores.
	other version

	offset  int
	removed int    // length of the range that is replaced
	before  []byte // its bytes, which a compensation does not log
	after   []byte
}

// A change's record is:
//
//	 0  4  file
//	 4  4  page
//	 8  8  the page's LSN before
//	16  2  slot
//	18  2  room
//	20  2  offset
//	22  2  removed
//	24  4  table
//	28  2  length of the key
//	30  1  flags before
//	31  1  flags after
//	32 16  other: writer and LSN, unless the record was absent
//	       key, before, after
const (
	changeHeader = 32
	versionSize  = 16
)

func (ch *change) inserts() bool { return ch.was&absentFlag != 0 }

func (ch *change) encode(buf []byte) []byte {
	buf = slices.Grow(buf[:0], changeHeader+versionSize)[:changeHeader+versionSize]
	h := (*[changeHeader + versionSize]byte)(buf)
	le.PutUint32(h[0:], uint32(ch.page.File))
	le.PutUint32(h[4:], uint32(ch.page.Page))
	le.PutUint64(h[8:], uint64(ch.pageLSN))
	le.PutUint16(h[16:], uint16(ch.slot))
	le.PutUint16(h[18:], uint16(ch.room))
	le.PutUint16(h[20:], uint16(ch.offset))
	le.PutUint16(h[22:], uint16(ch.removed))
	le.PutUint32(h[24:], uint32(ch.table))
	le.PutUint16(h[28:], uint16(len(ch.key)))
	h[30], h[31] = byte(ch.was), byte(ch.now)
	le.PutUint64(h[32:], uint64(ch.other.writer))
	le.PutUint64(h[40:], uint64(ch.other.lsn))
	if ch.inserts() {
		buf = buf[:changeHeader]
	}
	return append(append(append(buf, ch.key...), ch.before...), ch.after...)
}

// undoSize returns the length of the record that would compensate the change.
func (ch *change) undoSize() int { return changeHeader + versionSize + len(ch.key) + ch.removed }

// decode sets ch to the change in a record, whose body it points into.
func (ch *change) decode(r *logmgr.Record) error {
	b := r.Body
	if r.Type != changeType && r.Type != restoreType || len(b) < changeHeader {
		return malformed(r)
	}
	*ch = change{
		page:    bufmgr.PageID{File: bufmgr.FileID(le.Uint32(b)), Page: PageNo(le.Uint32(b[4:]))},
		pageLSN: logmgr.LSN(le.Uint64(b[8:])),
		slot:    int(le.Uint16(b[16:])),
		room:    int(le.Uint16(b[18:])),
		offset:  int(le.Uint16(b[20:])),
		removed: int(le.Uint16(b[22:])),
		table:   tableID(le.Uint32(b[24:])),
		was:     flags(b[30]),
		now:     flags(b[31]),
	}
	keyLength, beforeLength, rest := int(le.Uint16(b[28:])), ch.removed, b[changeHeader:]
	if r.Type == restoreType {
		beforeLength = 0
	}
	if !ch.inserts() {
		if len(rest) < versionSize {
			return malformed(r)
		}
		ch.other, rest = version{txn.ID(le.Uint64(rest)), logmgr.LSN(le.Uint64(rest[8:]))}, rest[versionSize:]
	}
	if len(rest) < keyLength+beforeLength || keyLength > MaxStoredKeySize || !inline(keyLength, ch.room) ||
		ch.now&^(ghostFlag|overflowFlag) != 0 || ch.other.lsn >= r.LSN {
		return malformed(r)
	}
	ch.key, ch.before, ch.after = rest[:keyLength], rest[keyLength:keyLength+beforeLength], rest[keyLength+beforeLength:]
	return nil
}

// diff returns the range that differs between two stored values. References to
// chains are kept whole, so that purge can read them.
func (ch *change) diff(old, stored []byte) (offset int, before, after []byte) {
	front, back := 0, 0
	if (ch.was|ch.now)&overflowFlag == 0 {
		front = commonFront(old, stored)
		back = commonBack(old[front:], stored[front:])
	}
	return front, old[front : len(old)-back], stored[front : len(stored)-back]
}

func commonFront(a, b []byte) int {
	n := 0
	for n+8 <= len(a) && n+8 <= len(b) && le.Uint64(a[n:]) == le.Uint64(b[n:]) {
		n += 8
	}
	return n + commonLength(a[n:], b[n:])
}

func commonBack(a, b []byte) int {
	// Most updates change one field, and one call passes over all that follows it.
	const field = 8
	if len(a) == len(b) && len(a) > field && bytes.Equal(a[field:], b[field:]) {
		return len(a) - field + commonBack(a[:field], b[:field])
	}
	n := 0
	for n+8 <= len(a) && n+8 <= len(b) && le.Uint64(a[len(a)-n-8:]) == le.Uint64(b[len(b)-n-8:]) {
		n += 8
	}
	for n < len(a) && n < len(b) && a[len(a)-n-1] == b[len(b)-n-1] {
		n++
	}
	return n
}

// growth returns how much more of its page the change takes.
func (ch *change) growth(p *Page) int {
	if ch.inserts() {
		return slotSize + len(ch.key) + recordHeader + ch.room
	}
	return ch.room - p.room(p.slot(ch.slot))
}

// suits reports whether a change that was read from the log can be applied to a page.
func (ch *change) suits(p *Page) bool {
	if p.Kind() != Leaf {
		return false
	}
	if i, found := p.Search(ch.key); i != ch.slot || found == ch.inserts() || ch.growth(p) > p.Free() {
		return false
	}
	length := 0
	if !ch.inserts() {
		length = len(p.record(ch.slot).stored)
	}
	return ch.offset+ch.removed <= length && length-ch.removed+len(ch.after) <= ch.room
}

// applyTo makes the change, which leaves the record with the given version.
func (ch *change) applyTo(p *Page, v version) {
	if ch.inserts() {
		rest := p.insert(ch.slot, ch.key, recordHeader+ch.room)
		finishRecord(rest, v, ch.now, copy(rest[recordHeader:], ch.after))
		return
	}
	old := p.record(ch.slot).stored
	rest := p.resize(ch.slot, ch.room)
	value, length := rest[recordHeader:], len(old)-ch.removed+len(ch.after)
	if len(old) <= len(value) {
		old = value[:len(old)] // the cell may have moved
	}
	if len(ch.after) != ch.removed {
		copy(value[ch.offset+len(ch.after):], old[ch.offset+ch.removed:])
	}
	copy(value[ch.offset:], ch.after)
	finishRecord(rest, v, ch.now, length)
}

// revert turns a copy of a record into what it was before the change.
func (ch *change) revert(r record) (record, bool) {
	if ch.offset+len(ch.after) > len(r.stored) {
		return r, false
	}
	r.stored = slices.Replace(r.stored, ch.offset, ch.offset+len(ch.after), ch.before...)
	r.version, r.flags = ch.other, ch.was
	return r, true
}

// leavesGhost reports whether purge has a record to remove after the change.
func (ch *change) leavesGhost() bool { return ch.now&ghostFlag != 0 }

// replacedChain returns the overflow chain that the change let go of, if any.
func (ch *change) replacedChain() (chainRef, bool) {
	if ch.was&overflowFlag == 0 {
		return chainRef{}, false
	}
	return decodeChainRef(ch.before)
}
