package access

import (
	"bytes"
	"encoding/binary"
)

const headSize = 4

func (p *Page) prefix() []byte { return p[atPrefix : atPrefix+min(int(p[atPrefixLen]), maxPrefix)] }

// headOf returns the first bytes of a key's suffix, as a number that sorts as they do.
func headOf(suffix []byte) uint32 {
	if len(suffix) >= headSize {
		return binary.BigEndian.Uint32(suffix)
	}
	var head uint32
	for i, b := range suffix {
		head |= uint32(b) << (24 - 8*i&31)
	}
	return head
}

// Search returns the first entry whose key is not less than key, which is Len if
// there is none, and whether the two are equal.
func (p *Page) Search(key []byte) (i int, found bool) {
	n, prefix := p.Len(), p.prefix()
	for k, b := range prefix {
		if k == len(key) || key[k] < b {
			return 0, false
		}
		if key[k] > b {
			return n, false
		}
	}
	head := headOf(key[len(prefix):])
	i = p.firstWithHead(head, n)
	// Keys with equal heads are usually one at most, and short ones are all there.
	for end := n; i < end; {
		mid := i
		if i+1 < end && p.slot(i+1).head() == head {
			mid = int(uint(i+end) >> 1)
		}
		s := p.slot(mid)
		order := 1
		if s.head() == head {
			if order = s.keyLength() - len(key); min(s.keyLength(), len(key)) > len(prefix)+headSize {
				order = bytes.Compare(p.span(s.offset(), s.keyLength()), key)
			}
		}
		switch {
		case order == 0:
			return mid, true
		case order < 0:
			i = mid + 1
		default:
			end = mid
		}
	}
	return i, false
}

// firstWithHead returns the first of n entries whose head is at least head. The
// loop has no branch for the processor to guess wrong.
func (p *Page) firstWithHead(head uint32, n int) int {
	if n == 0 {
		return 0
	}
	below := func(i int) int { return int((int64(p.slot(i).head()) - int64(head)) >> 63) }
	base := 0
	for n > 1 {
		half := n >> 1
		base += half & below(base+half-1)
		n -= half
	}
	return base - below(base)
}
