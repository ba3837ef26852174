package libtp

import "iter"

// bounds are an iterator's own copy of its range, since it may run after the caller has
// changed the slices. Short ones take no allocation.
type bounds struct {
	short        [48]byte
	long         []byte
	middle, size int
	bounded      bool
}

func boundsOf(from, to []byte) (b bounds) {
	if b.middle, b.size, b.bounded = len(from), len(from)+len(to), to != nil; b.size > len(b.short) {
		b.long = make([]byte, b.size)
	}
	copy(b.bytes(), from)
	copy(b.bytes()[b.middle:], to)
	return b
}

// prefixBounds ends at the first key that comes after all with the prefix, if there is one.
func prefixBounds(prefix []byte) bounds {
	n := len(prefix)
	for n > 0 && prefix[n-1] == 0xff {
		n--
	}
	if n == 0 {
		return boundsOf(prefix, nil)
	}
	b := boundsOf(prefix, prefix[:n])
	b.bytes()[b.size-1]++
	return b
}

func (b *bounds) bytes() []byte {
	if b.long != nil {
		return b.long
	}
	return b.short[:b.size]
}

func (b *bounds) from() []byte { return b.bytes()[:b.middle] }

func (b *bounds) to() []byte {
	if !b.bounded {
		return nil
	}
	return b.bytes()[b.middle:]
}

// scan returns an iterator within some bounds. A loop over it allocates nothing only if this
// function and its callers are inlined, and the compiler counts the call of a parameter as cheap
// enough for that.
func (t *Table) scan(tx *Tx, makeBounds func() bounds) iter.Seq2[[]byte, []byte] {
	b := makeBounds()
	return func(yield func(key, value []byte) bool) { tx.inner().Scan(t.inner(), b.from(), b.to(), yield) }
}
