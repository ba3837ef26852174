package libtp_test

import (
	"bytes"
	"math/rand/v2"
	"slices"

	"github.com/google/btree"
	"pgregory.net/rapid"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

// A row's slices are never written, so copies of a model can share them.
type row struct{ key, value []byte }

// A modelTable is what a table should hold.
type modelTable struct {
	shape
	id     int
	name   string
	handle *libtp.Table
	rows   *btree.BTreeG[row]
	used   uint64 // the highest record number that a commit has left
}

func newRows() *btree.BTreeG[row] {
	return btree.NewG(16, func(a, b row) bool { return bytes.Compare(a.key, b.key) < 0 })
}

// A model is what all tables should hold.
type model []*modelTable

func (m model) clone() (copied model) {
	for _, table := range m {
		c := *table
		c.rows = table.rows.Clone()
		copied = append(copied, &c)
	}
	return copied
}

func (m model) find(match func(*modelTable) bool) *modelTable {
	if i := slices.IndexFunc(m, match); i >= 0 {
		return m[i]
	}
	return nil
}

func (m model) named(name string) *modelTable {
	return m.find(func(table *modelTable) bool { return table.name == name })
}

// atOrAfter returns the first row whose key is not below key.
func (m *modelTable) atOrAfter(key []byte) (found row, ok bool) {
	m.rows.AscendGreaterOrEqual(row{key: key}, func(r row) bool {
		found, ok = r, true
		return false
	})
	return found, ok
}

func (m *modelTable) before(key []byte) (found row, ok bool) {
	m.rows.DescendLessOrEqual(row{key: key}, func(r row) bool {
		found, ok = r, !bytes.Equal(r.key, key)
		return !ok
	})
	return found, ok
}

func successor(key []byte) []byte { return append(bytes.Clone(key), 0) }

func (m *modelTable) highest() uint64 {
	if last, ok := m.rows.Max(); ok && m.numbered {
		return max(m.used, uint64(numberIn(last.key)))
	}
	return m.used
}

// noise is what values are cut from.
var noise = func() []byte {
	b := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// keyFamilies make the keys of ordered tables, each family ascending with n.
var keyFamilies = []func(n int) []byte{
	func(n int) []byte { return number(n)[6:] },
	func(n int) []byte { return append([]byte("a prefix too long for a page to keep/"), number(n)...) },
	// These differ only at the end, so separators are long and the tree is deep.
	func(n int) []byte { return append(bytes.Repeat([]byte{'k'}, libtp.MaxKeySize-8), number(n)...) },
	func(n int) []byte { return append(number(n)[5:], noise[:n*37%(libtp.MaxKeySize-2)]...) },
	func(n int) []byte { return make([]byte, n%40) },
	func(n int) []byte { return append(bytes.Repeat([]byte{0xff}, n/2%12), noise[:n%2]...) },
}

// numberBases put records in the first leaf, and across the ends of directories.
var numberBases = []int{1, 1, 1, 68_900, 1 << 32, 1 << 62}

// drawFamily returns a sequence of keys that suit the table.
func (m *modelTable) drawFamily(t *rapid.T) func(n int) []byte {
	if !m.numbered {
		return keyFamilies[rapid.IntRange(0, len(keyFamilies)-1).Draw(t, "family")]
	}
	base := rapid.SampledFrom(numberBases).Draw(t, "base")
	return func(n int) []byte { return number(base + n) }
}

// drawKey returns a key that is in the table at least half of the time.
func (m *modelTable) drawKey(t *rapid.T) []byte {
	key := m.drawFamily(t)(rapid.IntRange(0, 600).Draw(t, "key"))
	if near, ok := m.atOrAfter(key); ok && rapid.Bool().Draw(t, "present") {
		return near.key
	}
	return key
}

// drawBound returns nil, a key, or bytes that no key of the table could be.
func (m *modelTable) drawBound(t *rapid.T) []byte {
	key := m.drawKey(t)
	switch rapid.IntRange(0, 5).Draw(t, "bound") {
	case 3:
		return nil
	case 4:
		return key[:len(key)-rapid.IntRange(0, len(key)).Draw(t, "cut")]
	case 5:
		return successor(key)
	}
	return key
}

// longestInline returns the length of the longest value that stays in a key's leaf.
func longestInline(key []byte) int {
	n := access.Capacity / 2
	for access.RecordSize(len(key), n) < len(key)+n {
		n--
	}
	return n
}

func (m *modelTable) drawLength(t *rapid.T, key []byte) int {
	edges := []int{1, longestInline(key), access.Capacity, 2 * access.Capacity, 8 * access.Capacity, 17 * access.Capacity}
	length := rapid.OneOf(
		rapid.IntRange(0, 40),
		rapid.IntRange(100, 2500),
		rapid.Custom(func(t *rapid.T) int {
			return rapid.SampledFrom(edges).Draw(t, "edge") + rapid.IntRange(-1, 1).Draw(t, "off")
		}),
	).Draw(t, "length")
	return m.clamp(length)
}

func (m *modelTable) clamp(length int) int {
	if m.length != 0 {
		return min(length, m.length)
	}
	return length
}

// drawValue returns a new value, or the old one with a piece replaced.
func (m *modelTable) drawValue(t *rapid.T, key []byte) []byte {
	fresh := noise[rapid.IntRange(0, 1<<16).Draw(t, "noise"):]
	old, ok := m.rows.Get(row{key: key})
	if !ok || rapid.Bool().Draw(t, "fresh") {
		return fresh[:m.drawLength(t, key)]
	}
	from := rapid.IntRange(0, len(old.value)).Draw(t, "from")
	to := rapid.IntRange(from, len(old.value)).Draw(t, "to")
	value := slices.Concat(old.value[:from], fresh[:rapid.IntRange(0, 200).Draw(t, "piece")], old.value[to:])
	return value[:m.clamp(len(value))]
}

// scribble ruins slices to their capacity, as a caller who reuses them may.
func scribble(all ...[]byte) {
	for _, b := range all {
		clear(b[:cap(b)])
		copy(b[:cap(b)], "scribbled")
	}
}
