package access

// A place is an entry of a leaf, or where one would go. The zero place is in no leaf.
//
// It takes four words, the most that the compiler keeps in registers. A larger one is copied
// through the stack by each function that hands it on, at a fifth of the cost of a read.
type place struct {
	leaf  View
	entry int32
	found bool
}

func placeAt(leaf View, i int, found bool) place { return place{leaf, int32(i), found} }

func (at place) i() int { return int(at.entry) }

// locate returns the place of a key. The caller validates the leaf.
func (f *File) locate(key []byte, near View) (place, error) {
	// A write tends to follow a read of the same record, and a key to follow its neighbour.
	if near.Valid() {
		i, found := near.Page().Search(key)
		if found || i > 0 && i < near.Page().Len() {
			return placeAt(f.note(near), i, found), nil
		}
		if i == 0 {
			near = View{}
		}
	} else {
		near = View{}
	}
	leaf, err := f.method.Find(f, key, near)
	if err != nil || leaf.no == 0 {
		return place{}, err
	}
	return f.placeIn(leaf, key)
}

func (f *File) placeIn(leaf View, key []byte) (place, error) {
	if leaf.Page().Kind() != Leaf {
		return place{}, f.Corrupt(leaf, "it is not a leaf")
	}
	i, found := leaf.Page().Search(key)
	return placeAt(f.note(leaf), i, found), nil
}

// onward returns the first entry at or after a place for key, or the zero place.
func (f *File) onward(at place, key []byte) (place, error) {
	for steps := 1; at.leaf.no == 0 || at.i() >= at.leaf.Page().Len(); steps++ {
		if steps%persistence == 0 {
			if err := f.checkWalk(at.leaf, steps); err != nil {
				return place{}, err
			}
		}
		leaf, err := f.method.Next(f, key, at.leaf)
		switch {
		case err != nil:
			return place{}, err
		case leaf.no != 0:
			if at, err = f.placeIn(leaf, key); err != nil {
				return place{}, err
			}
		case at.leaf.no != 0 && !at.leaf.Valid():
			return place{}, ErrStale
		default:
			return place{}, nil
		}
	}
	return at, nil
}

// checkWalk ends a walk over far more leaves than the file has. Its trail would use up all memory.
func (f *File) checkWalk(leaf View, steps int) error {
	f.call.Check()
	pages, err := f.store.cache.FileSize(f.call, f.id)
	if err == nil && steps/2 > int(pages) {
		err = f.corrupt(leaf.no, "the leaves after it lead round in a circle")
	}
	return err
}

// ceiling returns the first entry at or after key, or after it if strict.
func (f *File) ceiling(key []byte, strict bool, near View) (place, error) {
	at, err := f.locate(key, near)
	if err != nil {
		return at, err
	}
	if strict && at.found {
		at = placeAt(at.leaf, at.i()+1, false)
	}
	return f.onward(at, key)
}

// floor returns the last entry before key, for which empty means the end.
func (f *File) floor(key []byte, near View) (place, error) {
	if len(key) > 0 && near.Valid() {
		if i, _ := near.Page().Search(key); i > 0 && i < near.Page().Len() {
			return placeAt(f.note(near), i-1, false), nil
		}
	}
	leaf, err := f.method.Before(f, key)
	if err != nil || leaf.no == 0 {
		return place{}, err
	}
	at, err := f.placeIn(leaf, key)
	if len(key) == 0 {
		at.entry = int32(leaf.Page().Len())
	}
	if err == nil && at.i() == 0 {
		err = f.Corrupt(leaf, "it has no record before the one sought")
	}
	return placeAt(at.leaf, at.i()-1, false), err
}

// current returns a copy of a key's newest record, whoever's it is, with its value
// in buf's storage. The record is flagged absent if there is none.
func (f *File) current(key, buf []byte, near View) (record, place, error) {
	for {
		at, err := f.locate(key, near)
		r := record{flags: absentFlag, stored: buf[:0]}
		if at.found {
			r = at.leaf.Page().record(at.i())
			r.stored = append(buf[:0], r.stored...)
		}
		if err == nil {
			err = at.check()
		}
		if !f.again(err) {
			return r, at, err
		}
	}
}

// keyAt returns a copy of an entry's key in buf's storage, or nil for the zero place.
func keyAt(at place, buf []byte) []byte {
	if at.leaf.no == 0 {
		return nil
	}
	return nonNil(append(buf[:0], at.leaf.Page().Key(at.i())...))
}

func nonNil(b []byte) []byte {
	if b == nil {
		return []byte{}
	}
	return b
}
