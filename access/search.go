package access

import (
	"bytes"
	"encoding/binary"

	"github.com/libtp/libtp/internal/shm"
)

const headSize = 4

func (p *Page) prefix() []byte { return p[atPrefix : atPrefix+min(int(p[atPrefixLen]), maxPrefix)] }

// prefetchSlots starts loading what a search reads of a page at the bottom of its structure,
// which is seldom in the processor's caches. The cells may lie in two other pages of memory, whose
// addresses take as long to translate.
func (p *Page) prefetchSlots() {
	const lines = 9
	shm.Prefetch(&p[0], lines)
	shm.PrefetchOf(&p[pageSize/2])
	shm.PrefetchOf(&p[pageSize-1])
}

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

// afterPrefix compares the start of a key with the page's prefix and, if they are equal,
// returns the key's head.
func (p *Page) afterPrefix(key []byte, length int) (order int, head uint32) {
	if length < 8 && len(key) >= 8 && (length <= 8-headSize || len(key) == 8) {
		// Both are within one word, as they are for every integer key.
		word, shift := binary.BigEndian.Uint64(key), uint(length*8)&63
		mask := ^(^uint64(0) >> shift)
		if theirs := binary.BigEndian.Uint64(p[atPrefix:]) & mask; word&mask < theirs {
			return -1, 0
		} else if word&mask > theirs {
			return 1, 0
		}
		return 0, uint32(word << shift >> 32)
	}
	if order = bytes.Compare(key[:min(length, len(key))], p[atPrefix:atPrefix+length]); order != 0 {
		return order, 0
	}
	return 0, headOf(key[length:])
}

// Search returns the first entry whose key is not less than key, which is Len if
// there is none, and whether the two are equal.
func (p *Page) Search(key []byte) (i int, found bool) {
	n, shared := p.Len(), min(int(p[atPrefixLen]), maxPrefix)
	order, head := p.afterPrefix(key, shared)
	if order < 0 || n == 0 {
		return 0, false
	} else if order > 0 {
		return n, false
	}
	i = p.firstWithHead(head, n)
	// Keys with equal heads are usually one at most, and short ones are all there.
	for end, mid := n, i; i < end; mid = int(uint(i+end) >> 1) {
		s := p.slot(mid)
		if order = 1; s.head() == head {
			if order = s.keyLength() - len(key); min(s.keyLength(), len(key)) > shared+headSize {
				order = bytes.Compare(p.span(s.offset(), s.keyLength()), key)
			}
		}
		switch {
		case order == 0:
			return mid, true
		case order > 0:
			end = mid
		case p.slot(mid+1).head() != head:
			return mid + 1, false
		default:
			i = mid + 1
		}
	}
	return i, false
}

// firstWithHead returns the first of n entries whose head is at least head. It first looks
// where that would be if the heads were evenly spread, as those of counters are.
func (p *Page) firstWithHead(head uint32, n int) int {
	low, high := p.slot(0).head(), p.slot(n-1).head()
	if head <= low {
		return 0
	} else if head > high {
		return n
	}
	span := uint64(high - low)
	guess := int((uint64(head-low)*uint64(n-1) + span - 1) / span)
	switch {
	case p.slot(guess).head() < head:
		return p.bisect(head, guess+1, n)
	case p.slot(guess-1).head() >= head:
		return p.bisect(head, 0, guess)
	}
	return guess
}

// bisect is firstWithHead within [from, to). It has no branch for the processor to guess wrong.
func (p *Page) bisect(head uint32, from, to int) int {
	below := func(i int) int { return int((int64(p.slot(i).head()) - int64(head)) >> 63) }
	for n := to - from; n > 1; {
		half := n >> 1
		from += half & below(from+half-1)
		n -= half
	}
	return min(from-below(from), to)
}
