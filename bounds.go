package libtp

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

// A scan is an iterator over a table. It is made by one call and used by one method value, so
// that Range and Prefix are small enough to inline, and a loop over them allocates nothing.
type scan struct {
	table *Table
	tx    *Tx
	bounds
}

//go:noinline
func (t *Table) rangeScan(tx *Tx, from, to []byte) scan { return scan{t, tx, boundsOf(from, to)} }

//go:noinline
func (t *Table) prefixScan(tx *Tx, prefix []byte) scan { return scan{t, tx, prefixBounds(prefix)} }

func (s scan) run(yield func(key, value []byte) bool) {
	s.tx.inner().Scan(s.table.inner(), s.from(), s.to(), yield)
}
