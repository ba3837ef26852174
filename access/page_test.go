package access

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/libtp/libtp/bufmgr"
)

// keyGenerator makes keys that share prefixes of every length, and often their heads.
// Zeroes matter, since a short head is filled with them.
var keyGenerator = rapid.Custom(func(t *rapid.T) []byte {
	shared := rapid.SampledFrom([]int{maxPrefix + headSize, maxPrefix + 1, maxPrefix - 1, 3, 0, 700}).Draw(t, "shared")
	tail := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 'p', 0xff}), 0, 6).Draw(t, "tail")
	return append(bytes.Repeat([]byte{'p'}, shared), tail...)
})

// A modelEntry is what a leaf should hold for a key.
type modelEntry struct {
	key  []byte
	room int
	record
}

// A modelPage is a leaf beside what it should hold.
type modelPage struct {
	Page
	entries []modelEntry
	fence   []byte
}

func newModelPage() *modelPage {
	m := new(modelPage)
	m.Reset(Leaf, 0)
	return m
}

func (m *modelPage) find(key []byte) (int, bool) {
	return slices.BinarySearchFunc(m.entries, key, func(e modelEntry, key []byte) int { return bytes.Compare(e.key, key) })
}

func sameRecord(a, b record) bool {
	return a.version == b.version && a.flags == b.flags && bytes.Equal(a.stored, b.stored)
}

func (m *modelPage) check(t *rapid.T) {
	if flaw := m.flaw(); flaw != "" || m.Len() != len(m.entries) || !bytes.Equal(m.Fence(), m.fence) {
		t.Fatalf("flaw %q; %d entries, want %d; fence %q, want %q", flaw, m.Len(), len(m.entries), m.Fence(), m.fence)
	}
	free := Capacity - len(m.fence)
	for i, e := range m.entries {
		if !bytes.Equal(m.Key(i), e.key) || !sameRecord(m.record(i), e.record) || m.Size(i) != RecordSize(len(e.key), e.room) {
			t.Fatalf("entry %d is %q, %+v in %d bytes; want %+v", i, m.Key(i), m.record(i), m.Size(i), e)
		}
		free -= m.Size(i)
		for _, key := range [][]byte{e.key, append(bytes.Clone(e.key), 0), e.key[:max(len(e.key)-1, 0)], e.key[:len(e.key)/2]} {
			m.checkSearch(t, key)
		}
	}
	if m.checkSearch(t, keyGenerator.Draw(t, "sought")); m.Free() != free {
		t.Fatalf("%d bytes are free, want %d", m.Free(), free)
	}
}

func (m *modelPage) checkSearch(t *rapid.T, key []byte) {
	i, found := m.Search(key)
	if want, present := m.find(key); i != want || found != present {
		t.Fatalf("Search(%q) = %d, %t; want %d, %t", key, i, found, want, present)
	}
}

// drawChange returns a change of a new or an old key that fits, and what it should leave.
func (m *modelPage) drawChange(t *rapid.T) (change, modelEntry) {
	key := keyGenerator.Draw(t, "key")
	if len(m.entries) > 0 && rapid.Bool().Draw(t, "old") {
		key = rapid.SampledFrom(m.entries).Draw(t, "entry").key
	}
	i, found := m.find(key)
	e := modelEntry{key: key, record: record{version: version{3, 1000 + m.record(i).lsn%1000}}}
	e.flags = rapid.SampledFrom([]flags{0, 0, 0, ghostFlag, overflowFlag}).Draw(t, "flags")
	e.stored = bytes.Repeat(rapid.SliceOfN(rapid.ByteRange(1, 3), 0, 12).Draw(t, "value"), rapid.IntRange(1, 100).Draw(t, "times"))
	ch := change{page: bufmgr.PageID{File: 7, Page: 9}, pageLSN: 11, slot: i, table: 5, key: key, was: absentFlag, now: e.flags, after: e.stored}
	if found {
		old := m.entries[i].record
		if len(old.stored) < 1500 {
			from := rapid.IntRange(0, len(old.stored)).Draw(t, "from")
			e.stored = slices.Concat(old.stored[:from], e.stored, old.stored[rapid.IntRange(from, len(old.stored)).Draw(t, "to"):])
		}
		ch.was, ch.other = old.flags, old.version
		ch.offset, ch.before, ch.after = ch.diff(old.stored, e.stored)
		ch.removed = len(ch.before)
	}
	// The length of the slack takes two bytes from 128 on.
	e.room = len(e.stored) + rapid.SampledFrom([]int{0, 1, 2, 127, 128, 129}).Draw(t, "slack")
	if ch.room = e.room; ch.growth(&m.Page) > m.Free() {
		t.Skip("the page is full")
	}
	return ch, e
}

func (m *modelPage) apply(ch change, e modelEntry) {
	if ch.applyTo(&m.Page, e.version); ch.inserts() {
		m.entries = slices.Insert(m.entries, ch.slot, e)
	}
	m.entries[ch.slot] = e
}

func (m *modelPage) drawRange(t *rapid.T, longest int) (from, to int) {
	from = rapid.IntRange(0, len(m.entries)).Draw(t, "from")
	return from, rapid.IntRange(from, min(from+longest, len(m.entries))).Draw(t, "to")
}

func (m *modelPage) steps() map[string]func(*rapid.T) {
	write := func(t *rapid.T) { m.apply(m.drawChange(t)) }
	return map[string]func(*rapid.T){
		"": m.check, "change": write, "change again": write, "change once more": write,
		"compact": func(*rapid.T) { m.compact() },
		"remove": func(t *rapid.T) {
			from, to := m.drawRange(t, 3)
			m.Remove(from, to)
			m.entries = slices.Delete(m.entries, from, to)
		},
		"set the fence": func(t *rapid.T) {
			if fence := keyGenerator.Draw(t, "fence"); len(fence) <= m.Free()+len(m.fence) {
				m.SetFence(fence)
				m.fence = fence
			}
		},
		"split and merge": func(t *rapid.T) {
			at, _ := m.drawRange(t, 0)
			right := newModelPage()
			right.Append(&m.Page, at, m.Len())
			right.entries = m.entries[at:]
			right.check(t)
			m.Remove(at, m.Len())
			m.Append(&right.Page, 0, right.Len())
		},
	}
}

func TestALeafAgreesWithAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { t.Repeat(newModelPage().steps()) })
}

func TestAnIndexPageCanBeFilledToTheLastEntry(t *testing.T) {
	var p Page
	p.Reset(Index, 1)
	children := map[string]PageNo{}
	for n := PageNo(1); p.Free() >= IndexSize(4); n++ {
		key := le.AppendUint32(nil, uint32(n)*2654435761)
		i, _ := p.Search(key)
		p.InsertChild(i, key, n)
		children[string(key)] = n
	}
	if flaw := p.flaw(); flaw != "" || p.Len() != Capacity/IndexSize(4) {
		t.Fatalf("flaw %q, with %d entries", flaw, p.Len())
	}
	for key, want := range children {
		if i, found := p.Search([]byte(key)); !found || p.Child(i) != want {
			t.Fatalf("key %x leads to page %d, want %d", key, p.Child(i), want)
		}
	}
}

// A page that changes while it is read can look like anything.
func TestReadingAnyBytesStaysInBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := newModelPage()
		t.Repeat(m.steps())
		seed := rapid.Uint64().Draw(t, "seed")
		random, p := rand.New(rand.NewPCG(seed, 0)), &m.Page
		for _, reach := range []int{atSlots + 64, atSlots + 64, atSlots + 64, pageSize, pageSize} {
			for range reach / 16 {
				p[random.IntN(reach)] = []byte{0, 0xff, 0x1f, byte(random.Uint32())}[random.IntN(4)]
			}
			p[atKind] = byte(Leaf) + byte(random.IntN(2))
			if i, _ := p.Search(keyGenerator.Draw(t, "key")); i < 0 || i > p.Len() || p.Len() > maxSlots {
				t.Fatalf("Search gave %d of %d", i, p.Len())
			}
			for i := -1; i <= p.Len()+1; i++ {
				p.Search(p.Key(i))
				_, _, _, _ = p.Child(i), p.Size(i), p.record(i), p.Ascending(i)
			}
			_, _, _ = p.Fence(), p.Free(), p.flaw()
		}
	})
}
