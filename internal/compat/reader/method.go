package reader

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
)

const (
	metaPage = 1
	rootPage = 2
)

// A file is a table's pages.
type file struct {
	*reader
	number uint32
	limit  uint32
}

func (r *reader) openFile(number uint32) *file {
	f := &file{r, number, rootPage}
	m := f.claim(metaPage, meta)
	f.limit = u32(m, atData)
	expect(f.limit <= u32(m, atData+4), "%s uses more pages than it has space for", dataName(number))
	for next := m.link(); next != 0; {
		p := f.claim(next, free, overflow)
		r.meet(p.kind() == overflow, "a large value on the free list")
		next = p.link()
	}
	return f
}

// claim returns a page that is of one of some kinds, and has no other use.
func (f *file) claim(number uint32, kinds ...byte) page {
	id := pageID{f.number, number}
	p := f.page(id)
	expect(p != nil && number < f.limit && !f.claimed[id], "page %v is damaged, beyond the limit, or used twice", id)
	expect(bytes.Contains(kinds, p[28:29]) && string(p[45:48]) == "\x00\x00\x00", "page %v has the header %x", id, p[:atData])
	f.claimed[id] = true
	if p.kind() != leaf && p.kind() != index {
		return p
	}
	used := u16(p, atDead) + len(p.fence())
	for i := range p.count() {
		expect(bytes.HasPrefix(p.key(i), p.prefix()) && u32(p.slot(i), 4) == p.head(i), "slot %d of page %v is wrong", i, id)
		expect(i == 0 || bytes.Compare(p.key(i-1), p.key(i)) < 0, "page %v is out of order", id)
		if p.kind() == index {
			used += len(p.key(i)) + 4
		} else {
			used += p.cell(i).size()
		}
	}
	expect(used == pageSize-u16(p, atHeap), "the cells of page %v do not add up", id)
	return p
}

func checkBounds(p page, low, high []byte) {
	expect(bytes.Equal(p.fence(), high) && (p.link() == 0) == (len(high) == 0), "a fence is %q, not %q", p.fence(), high)
	if n := p.count(); n > 0 {
		expect(bytes.Compare(low, p.key(0)) <= 0 && (len(high) == 0 || bytes.Compare(p.key(n-1), high) < 0),
			"a page has keys outside [%q, %q)", low, high)
	}
}

// tree returns the leaves of a B-link tree.
func (f *file) tree() (leaves []page) {
	links := map[int]uint32{} // of the latest page on each level
	var descend func(number uint32, low, high []byte)
	descend = func(number uint32, low, high []byte) {
		p := f.claim(number, leaf, index)
		checkBounds(p, low, high)
		link, ok := links[p.level()]
		expect((!ok || link == number) && (p.level() == 0) == (p.kind() == leaf), "page %d is out of place", number)
		if links[p.level()] = p.link(); p.kind() == leaf {
			leaves = append(leaves, p)
			return
		}
		f.meet(p.level() == 2, "a tree of three levels")
		child := uint32(p.aux())
		for i := range p.count() {
			descend(child, low, p.key(i))
			child, low = u32(p.afterKey(i), 0), p.key(i)
		}
		descend(child, low, high)
	}
	descend(rootPage, nil, nil)
	return leaves
}

// directory shows visit each leaf's index and page, in order, and returns the root's aux.
func (f *file) directory(visit func(index uint64, number uint32)) uint64 {
	const entries = 2028
	var descend func(p page, above uint64)
	descend = func(p page, above uint64) {
		f.meet(p.level() == 2, "a directory of two levels")
		for i := range entries {
			if number, index := u32(p, atData+4*i), above*entries+uint64(i); number != 0 && p.level() == 1 {
				visit(index, number)
			} else if number != 0 {
				descend(f.claim(number, raw), index)
			}
		}
	}
	root := f.claim(rootPage, raw)
	descend(root, 0)
	return root.aux()
}

func (f *file) numbered(length int) (leaves []page) {
	if f.meet(26+8+length > 4000, "fixed records that overflow") {
		length = 20
	}
	limit := f.directory(func(index uint64, number uint32) {
		p := f.claim(number, leaf)
		for i := range p.count() {
			n := binary.BigEndian.Uint64(p.key(i))
			expect(p.aux() == index && n/uint64(dataSize/(34+length)) == index, "record %d is in leaf %d", n, index)
		}
		leaves = append(leaves, p)
	})
	expect(len(leaves) == 0 || leaves[len(leaves)-1].aux() < limit, "a leaf is beyond the directory's limit")
	return leaves
}

func (f *file) buckets() (leaves []page) {
	first := map[uint64]uint32{}
	count := f.directory(func(bucket uint64, number uint32) { first[bucket] = number })
	f.meet(count&(count-1) != 0, "buckets of two sizes")
	var bucket uint64
	var low []byte
	for number := first[0]; number != 0; {
		p := f.claim(number, leaf)
		if !f.meet(p.aux() == math.MaxUint64, "a bucket of several pages") {
			bucket = p.aux()
			expect(first[bucket] == number, "page %d is not the first of bucket %d", number, bucket)
		}
		checkBounds(p, low, p.fence())
		for i := range p.count() {
			reversed, keep := uint64(bits.Reverse32(binary.BigEndian.Uint32(p.key(i)))), bits.Len64(count-1)
			if reversed%(1<<keep) >= count {
				keep--
			}
			expect(reversed%(1<<keep) == bucket, "the key %q is in bucket %d", p.key(i), bucket)
		}
		leaves, low, number = append(leaves, p), p.fence(), p.link()
	}
	return leaves
}

// records returns the stored keys and the values that count.
func (f *file) records(leaves []page) (records []Record) {
	for _, p := range leaves {
		for i := range p.count() {
			f.meet(p.cell(i).flags&ghost != 0, "a ghost")
			c := f.visible(p.cell(i))
			if c.flags&(ghost|absent) != 0 {
				continue
			}
			if c.flags == overflows {
				c.value = f.largeValue(c.value)
			}
			expect((c.flags == overflows) == (26+len(c.key)+len(c.value) > 4000), "the value of %q is in the wrong place", c.key)
			records = append(records, Record{c.key, c.value})
		}
	}
	return records
}

func (f *file) largeValue(ref []byte) (value []byte) {
	length := int(u32(ref, 16))
	for number := u32(ref, 0); ; {
		p := f.claim(number, overflow)
		expect(len(ref) == 20 && (value != nil || p.born() == u64(ref, 8)), "the reference %x is stale", ref)
		if value = append(value, p[atData:]...); len(value) >= length {
			expect(number == u32(ref, 4), "the large value %x ends in page %d", ref, number)
			f.meet(length > 8*dataSize, "a large value of several pieces")
			return value[:length]
		}
		number = p.link()
	}
}

func (f *file) leaves(t *Table) []page {
	switch f.met["method "+t.Method] = true; t.Method {
	case "btree", "recno/btree":
		return f.tree()
	case "recno":
		return f.numbered(t.Length)
	case "hash":
		return f.buckets()
	}
	panic(fmt.Sprintf("a table has the method %q", t.Method))
}
