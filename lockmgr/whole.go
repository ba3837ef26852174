package lockmgr

// A whole is what an Owner knows, in its own process, about one space.
type whole struct {
	space Space
	mode  Mode // None if the entry is unused
	// listed means that the lock is an ordinary request in the owner's list.
	// Otherwise it is in the slot, or has been moved from there.
	listed bool
	slot   int

	items     int // held in the table
	writes    int // those of them that S does not cover
	nextTryAt int // the number of items at which to try escalation
}

// wholes are an Owner's spaces. The first few correspond to its slots.
type wholes struct {
	near [slotCount]whole
	used int // of near
	far  map[Space]*whole
}

func (ws *wholes) find(s Space) *whole {
	for i := range ws.near[:ws.used] {
		if w := &ws.near[i]; w.space == s && w.mode != None {
			return w
		}
	}
	if len(ws.far) == 0 {
		return nil
	}
	return ws.far[s]
}

// add returns an entry for a new space. The caller sets its mode, or removes it.
func (ws *wholes) add(s Space, escalateAt int) *whole {
	slot := ws.used
	if slot < slotCount {
		ws.used++
	} else {
		for slot = 0; slot < slotCount && ws.near[slot].mode != None; {
			slot++
		}
	}
	if slot < slotCount {
		ws.near[slot] = whole{space: s, slot: slot, nextTryAt: escalateAt}
		return &ws.near[slot]
	}
	if ws.far == nil {
		ws.far = map[Space]*whole{}
	}
	w := &whole{space: s, listed: true, nextTryAt: escalateAt}
	ws.far[s] = w
	return w
}

func (ws *wholes) remove(w *whole) {
	w.mode = None
	delete(ws.far, w.space)
}

func (ws *wholes) reset() { ws.used, ws.far = 0, nil }

func (ws *wholes) all(yield func(*whole) bool) {
	for i := range ws.near[:ws.used] {
		if w := &ws.near[i]; w.mode != None && !yield(w) {
			return
		}
	}
	for _, w := range ws.far {
		if !yield(w) {
			return
		}
	}
}

// count notes that the lock on an item has changed. Either mode may be None.
func (w *whole) count(from, to Mode) {
	if from == None {
		w.items++
	}
	if to == None {
		w.items--
	}
	if from.intent() == IX {
		w.writes--
	}
	if to.intent() == IX {
		w.writes++
	}
}

// needed returns the least mode that the whole must keep for its items.
func (w *whole) needed() Mode {
	switch {
	case w.writes != 0:
		return IX
	case w.items != 0:
		return IS
	}
	return None
}

// WholeMode returns the mode in which the owner holds Whole(s). It touches no
// shared memory, and needs no call.
func (o *Owner) WholeMode(s Space) Mode {
	if w := o.wholes.find(s); w != nil {
		return w.mode
	}
	return None
}
