package reader

import (
	"bytes"
	"encoding/binary"
	"slices"
)

func put16(b []byte, at, n int) { le.PutUint16(b[at:], uint16(n)) }

// apply follows "How a change is applied".
func (r *reader) apply(p page, e edit) {
	length := 0
	if r.meet(e.was == absent, "insert") {
		r.insert(p, e.slot, e.key, len(e.key)+18+e.room)
	} else {
		old := p.cell(e.slot)
		expect(bytes.Equal(old.key, e.key) && old.flags == e.was, "a change of %q meets %q", e.key, old.key)
		expect(bytes.HasPrefix(old.value[e.offset:], e.before), "a change of %q has other old bytes", e.key)
		if length = len(old.value); r.meet(e.room < old.room, "less room") {
			put16(p, atDead, u16(p, atDead)+old.room-e.room)
		} else if r.meet(e.room > old.room, "more room") {
			saved := bytes.Clone(p[u16(p.slot(e.slot), 0):][:old.size()])
			r.remove(p, e.slot)
			r.insert(p, e.slot, e.key, len(e.key)+18+e.room)
			copy(p[u16(p.slot(e.slot), 0):], saved)
		}
	}
	header := p.afterKey(e.slot)
	value, flags := header[18:], e.now
	copy(value[e.offset+len(e.after):], value[e.offset+e.length:length])
	copy(value[e.offset:], e.after)
	r.meet(e.offset > 0 && e.offset+e.length < length && e.length != len(e.after), "a range that changes its length")
	if length += len(e.after) - e.length; length < e.room {
		flags |= slack
		size := binary.PutUvarint(value[length:], uint64(e.room-length))
		r.meet(size == 1, "short slack")
		r.meet(size == 2, "long slack")
	}
	put16(header, 0, flags<<12|length)
	le.PutUint64(header[2:], e.version.writer)
	le.PutUint64(header[10:], e.version.lsn)
}

func (r *reader) insert(p page, i int, key []byte, size int) {
	n := p.count()
	if r.meet(u16(p, atHeap)-size < atData+8*(n+1), "pack") {
		pack(p)
	}
	heap := u16(p, atHeap) - size
	put16(p, atHeap, heap)
	copy(p[heap:], key)
	if r.meet(n == 0, "a first prefix") {
		p[atPrefixLength] = byte(copy(p[atPrefix:atData], key))
	} else if common := shared(p.prefix(), key); r.meet(common < len(p.prefix()), "a shorter prefix") {
		setPrefix(p, key[:common])
	}
	copy(p.slot(i+1), p.slot(i)[:8*(n-i)])
	put16(p.slot(i), 0, heap)
	put16(p.slot(i), 2, len(key))
	le.PutUint32(p.slot(i)[4:], p.head(i))
	put16(p, atSlotCount, n+1)
}

func pack(p page) {
	old := slices.Clone(p)
	heap := pageSize - len(old.fence())
	copy(p[heap:], old.fence())
	put16(p, atFence, heap)
	for i := range old.count() {
		size := old.cell(i).size()
		heap -= size
		copy(p[heap:], old[u16(old.slot(i), 0):][:size])
		put16(p.slot(i), 0, heap)
	}
	put16(p, atHeap, heap)
	put16(p, atDead, 0)
}

func (r *reader) remove(p page, i int) {
	n := p.count() - 1
	put16(p, atDead, u16(p, atDead)+p.cell(i).size())
	copy(p.slot(i), p.slot(i + 1)[:8*(n-i)])
	if put16(p, atSlotCount, n); n == 0 {
		return
	}
	if common := min(shared(p.key(0), p.key(n-1)), 24); r.meet(common > len(p.prefix()), "a longer prefix") {
		setPrefix(p, p.key(0)[:common])
	}
}

func setPrefix(p page, prefix []byte) {
	p[atPrefixLength] = byte(copy(p[atPrefix:], prefix))
	for i := range p.count() {
		le.PutUint32(p.slot(i)[4:], p.head(i))
	}
}

func shared(a, b []byte) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}
