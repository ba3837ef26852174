package access

import (
	"bytes"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/lockmgr"
)

// firstScanBatch is how many records a scan copies at first. Each further batch is
// four times as large, up to a page.
const firstScanBatch = 8

type row struct{ key, value []byte }

// A batch is the records ahead of a cursor that it has read. Reading several at a
// time spreads the cost of the gate and the search.
type batch struct {
	rows   []row
	next   int
	size   int    // how many rows the next fill may read
	writes uint64 // the transaction's count when the rows were read

	// The next fill goes on from edge: forward from it, or from after it if strict;
	// or backward from before it, or from the end if it is empty.
	forward, strict bool
	edge            []byte
	exhausted       bool
	near            View

	arena, spare, large, bound []byte
	page, ahead                *Page // the copy of a leaf, and the next leaf, which is only prefetched
}

func (b *batch) restart(forward bool, from []byte, strict bool, size int) {
	b.forward, b.strict, b.edge, b.size = forward, strict, append(b.edge[:0], from...), size
	b.rows, b.next = b.rows[:0], 0
	b.exhausted = !forward && strict && len(from) == 0
}

// advance moves the edge past the key in spare, which must lie ahead.
func (b *batch) advance() bool {
	order := bytes.Compare(b.spare, b.edge)
	ahead := order > 0 || order == 0 && !b.strict
	if !b.forward {
		ahead = order < 0 || len(b.edge) == 0
	}
	b.edge, b.spare, b.strict = b.spare, b.edge, true
	b.exhausted = b.exhausted || !b.forward && len(b.edge) == 0
	return ahead
}

// seek returns the first entry beyond the edge.
func (b *batch) seek(f *File) (place, error) {
	if b.forward {
		return f.ceiling(b.edge, b.strict, b.near)
	}
	return f.floor(b.edge, b.near)
}

// add copies a record into the batch.
func (b *batch) add(key, value []byte) {
	at := len(b.arena)
	b.arena = append(append(b.arena, key...), value...)
	middle, end := at+len(key), len(b.arena)
	b.push(b.arena[at:middle:middle], b.arena[middle:end:end])
}

// push adds a row in place. Building it first and then copying it stalls the processor.
func (b *batch) push(key, value []byte) {
	b.rows = append(b.rows, row{})
	r := &b.rows[len(b.rows)-1]
	r.key, r.value = key, value
}

// copyPage copies a leaf, which is quicker than copying most of its records one by one.
func (b *batch) copyPage(p *Page) *Page {
	if b.page == nil {
		b.page = new(Page)
	}
	copy(b.page[:], p[:])
	return b.page
}

func (b *batch) clear() { b.rows, b.arena, b.ahead = b.rows[:0], nonNil(b.arena[:0]), nil }

// prefetch fetches a little of the next leaf with each step, while the caller works.
func (b *batch) prefetch() {
	const lines = 3
	if at := b.next * lines * shm.CacheLine; b.ahead != nil && at < pageSize {
		shm.Prefetch(&b.ahead[at], lines)
	}
}

// gather fills the batch without locks, from one leaf, and within limit.
// It leaves no rows only if there are none.
func (b *batch) gather(w *work, limit []byte) error {
	for len(b.rows) == 0 && !b.exhausted {
		if err := b.gatherLeaf(w, limit); !w.file.again(err) && !w.raced(err) && err != nil {
			return err
		}
		w.call.Check()
	}
	b.size = min(4*b.size, maxSlots)
	return nil
}

func (b *batch) gatherLeaf(w *work, limit []byte) error {
	at, err := b.seek(&w.file)
	if err != nil || at.leaf.no == 0 {
		b.exhausted = err == nil
		return err
	}
	p := at.leaf.Page()
	step, end, final := b.extent(p, limit)
	whole := min((end-at.i())*step, b.size) > p.Len()/2 && b.size > firstScanBatch
	if b.clear(); whole {
		p = b.copyPage(p)
	}
	i, awkward, settled := at.i(), record{flags: absentFlag}, w.settled()
	for ; (end-i)*step > 0 && len(b.rows) < b.size; i += step {
		value, plain := p.plainValue(i, settled)
		if !plain {
			r := p.record(i)
			if seen := w.sees(r.writer); seen && !r.live() {
				continue
			} else if !seen || r.flags != 0 {
				// It needs the log or other pages, so it makes a batch by itself.
				if len(b.rows) == 0 {
					awkward, i = b.keep(r), i+step
				}
				break
			}
			value = r.stored
		}
		if whole {
			b.push(p.Key(i), value)
		} else {
			b.add(p.Key(i), value)
		}
	}
	if i != at.i() {
		b.spare = append(b.spare[:0], p.Key(i-step)...)
	}
	if !at.leaf.Valid() {
		b.clear()
		return ErrStale
	}
	if awkward.flags != absentFlag {
		if err := b.addAwkward(w, awkward); err != nil {
			return err
		}
	}
	if b.near = at.leaf; i != at.i() && !b.advance() {
		return w.file.corrupt(at.leaf.no, "its keys are out of order")
	}
	b.exhausted = b.exhausted || final && (end-i)*step <= 0
	if whole && b.forward && !b.exhausted && i == end {
		// A failure here is met again when the leaf is needed.
		if next, err := w.file.method.Next(&w.file, b.edge, at.leaf); err == nil && next.no != 0 {
			b.ahead = next.Page()
		}
	}
	return nil
}

// extent returns the direction of the walk within a leaf, the entry at which it stops,
// and whether that is because of the limit.
func (b *batch) extent(p *Page, limit []byte) (step, end int, final bool) {
	switch {
	case limit == nil && b.forward:
		return 1, p.Len(), false
	case limit == nil:
		return -1, -1, false
	}
	i, _ := p.Search(limit)
	if b.forward {
		return 1, i, i < p.Len()
	}
	return -1, i - 1, i > 0
}

// within reports whether a walk that is bound by limit, unless that is nil, comes to key.
// A range has its lower bound in it, and not its upper.
func (b *batch) within(key, limit []byte) bool {
	return limit == nil || bytes.Compare(key, limit) < 0 == b.forward
}

// keep copies a record's value out of its page.
func (b *batch) keep(r record) record {
	b.large = append(b.large[:0], r.stored...)
	r.stored = b.large
	return r
}

// addAwkward adds what the transaction sees of a kept record, whose key is in spare.
func (b *batch) addAwkward(w *work, r record) error {
	value, live, err := w.valueOf(b.spare, r)
	if err == nil && live {
		b.clear()
		b.add(b.spare, nil)
		b.large, b.rows[0].value = value, value[:len(value):len(value)]
	}
	return err
}

// gatherLocked reads the next record under locks on it and on all that lies before it.
func (c *Cursor) gatherLocked(w *work) error {
	for len(c.rows) == 0 && !c.exhausted {
		r, found, err := c.lockNext(w, c.table, w.readMode, c.limitAhead())
		if err == nil && found {
			if err = c.addAwkward(w, r); !c.advance() {
				err = w.file.corrupt(c.near.no, "its keys are out of order")
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// lockNext locks the way to the entry beyond the edge, ghost or not, and returns a kept
// copy with its key in spare. If there is none short of limit, the batch is exhausted.
func (b *batch) lockNext(w *work, t *Table, mode lockmgr.Mode, limit []byte) (r record, found bool, err error) {
	for f := &w.file; ; {
		f.startTrail()
		var at place
		at, err = b.seek(f)
		gap := t.id.gapBefore(at)
		if found = err == nil && at.leaf.no != 0; found {
			b.spare, r = keyAt(at, b.spare), b.keep(at.leaf.Page().record(at.i()))
			found, err = b.within(b.spare, limit), at.check()
		}
		if err == nil && !b.forward {
			gap, err = b.gapBehind(f, t)
		}
		// A walk that begins right on a key has passed no gap.
		if onKey := found && b.forward && at.found; err == nil && !onKey {
			w.store.state.noteScan(t.id)
			err = w.lock(t, gap, lockmgr.S)
		}
		if err == nil && found {
			err = w.lockKey(t, b.spare, mode)
		}
		if err == nil && !f.trailValid(View{}) {
			err = ErrStale
		}
		if !f.again(err) {
			b.near, b.exhausted = at.leaf, err == nil && !found
			return r, found, err
		}
	}
}

// gapBehind names the gap that a backward step passes.
func (b *batch) gapBehind(f *File, t *Table) (lockmgr.Name, error) {
	if len(b.edge) == 0 {
		return t.id.gapBefore(place{}), nil
	}
	at, err := f.locate(b.edge, b.near)
	if err != nil {
		return lockmgr.Name{}, err
	}
	return f.gapAfter(t.id, at, b.edge)
}
