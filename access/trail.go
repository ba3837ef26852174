package access

import (
	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
)

// A footprint is a page that a walk has passed, and its LSN then, or zero.
type footprint struct {
	View
	lsn logmgr.LSN
}

func (f *File) startTrail() { f.tracing, f.trail = true, f.trail[:0] }

func (f *File) note(v View) View {
	if f.tracing && v.no != 0 {
		lsn := v.view.Page().LSN()
		if !v.Valid() {
			lsn = 0
		}
		f.trail = append(f.trail, footprint{v, lsn})
	}
	return v
}

// trailValid reports whether none of the pages read since startTrail has changed, but for one
// that the caller has latched. It does not say that what was read from them was not torn.
func (f *File) trailValid(latched View) bool {
	f.tracing = false
	for i := range f.trail {
		if p := &f.trail[i]; p.View != latched && !p.Valid() && !f.unchanged(p) {
			return false
		}
	}
	return true
}

// unchanged tells by its LSN that a page has only been evicted or written back. A walk over
// more empty leaves than the cache keeps for it evicts its own trail, and would never end.
func (f *File) unchanged(p *footprint) bool {
	if f.store.log == nil || p.lsn == 0 {
		return false
	}
	l, err := f.store.cache.TryLatch(f.call, bufmgr.PageID{File: f.id, Page: p.no})
	if err != nil {
		return false
	}
	same := l.Page().LSN() == p.lsn
	f.store.cache.Unlatch(f.call, l)
	return same
}

// gapAfter names the gap in which a place for key lies, or which begins there.
func (f *File) gapAfter(t tableID, at place, key []byte) (lockmgr.Name, error) {
	next, err := f.onward(at, key)
	if err != nil {
		return lockmgr.Name{}, err
	}
	return t.gapBefore(next), next.check()
}

// check returns ErrStale unless what has been read at the place is true.
func (at place) check() error {
	if at.leaf.no != 0 && !at.leaf.Valid() {
		return ErrStale
	}
	return nil
}

// gapAhead is gapAfter for a writer, which is about to latch the place's leaf. It starts a trail,
// and gives the place a new view if the walk has evicted the leaf.
func (f *File) gapAhead(t tableID, at *place, key []byte) (lockmgr.Name, error) {
	f.startTrail()
	f.note(at.leaf)
	gap, err := f.gapAfter(t, *at, key)
	if f.tracing = false; err != nil || at.leaf.Valid() {
		return gap, err
	}
	first := &f.trail[0]
	if first.View, err = f.read(at.leaf.no); err == nil && (first.lsn == 0 || first.view.Page().LSN() != first.lsn) {
		err = ErrStale
	}
	at.leaf = first.View
	return gap, err
}
