package bufmgr

import (
	"fmt"
	"slices"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/procmgr"
)

const maxPins = 1024

// The pinTable says whose each pin is, so that a dead process's can be freed.
type pinTable struct {
	latch procmgr.Latch
	count int
	pins  [maxPins]pin
}

type pin struct {
	process procmgr.ProcessID
	frame   frameNo
	tag     tag
}

// Pin keeps a page in the cache until Unpin, or the end of this process or
// generation. It does not keep the page from changing. Pins are counted, and there
// can be 1,024 of them, or half as many as frames if that is less; one more is
// procmgr.ErrTooLarge. The caller holds no page.
func (m *Cache) Pin(c *procmgr.Call, id PageID) error {
	l, err := m.Latch(c, id)
	if err != nil {
		return err
	}
	t := &m.state.pins
	t.latch.Lock(c)
	limit := min(maxPins, m.reserveAtLeast(c, 2*(t.count+1))/2)
	room := t.count < limit
	if room {
		t.pins[t.count] = pin{m.region.Process(), m.numberOf(l.frame), id.tag()}
		t.count++
		l.frame.pins.Add(1)
	}
	t.latch.Unlock(c)
	m.Unlatch(c, l)
	if !room {
		return fmt.Errorf("%w: %d pages are pinned already", errs.ErrTooLarge, limit)
	}
	return nil
}

// reserveAtLeast tries to give some frames disk space, and returns how many have it.
func (m *Cache) reserveAtLeast(c *procmgr.Call, frames int) int {
	r := &m.state.replacement
	r.growth.Lock(c)
	defer r.growth.Unlock(c)
	if r.reserved < min(frames, len(m.frames)) {
		_ = m.reserveFrames(2 * frames) // on a full disk the cache stays as it is
	}
	return r.reserved
}

// Unpin takes back one of this process's pins of a page. It fails with procmgr.ErrInvalid if
// there is none.
func (m *Cache) Unpin(c *procmgr.Call, id PageID) error {
	t := &m.state.pins
	t.latch.Lock(c)
	defer t.latch.Unlock(c)
	i := slices.IndexFunc(t.pins[:t.count], func(p pin) bool { return p.process == m.region.Process() && p.tag == id.tag() })
	if i < 0 {
		return fmt.Errorf("%w: page %d of %s is not pinned", errs.ErrInvalid, id.Page, id.File.Name())
	}
	m.dropPin(i)
	return nil
}

func (m *Cache) dropPin(i int) {
	t := &m.state.pins
	m.frames[t.pins[i].frame-1].pins.Add(-1)
	t.count--
	t.pins[i] = t.pins[t.count]
}

func (m *Cache) unpinAll(c *procmgr.Call, p procmgr.ProcessID) error {
	t := &m.state.pins
	t.latch.Lock(c)
	for i := t.count - 1; i >= 0; i-- {
		if t.pins[i].process == p {
			m.dropPin(i)
		}
	}
	t.latch.Unlock(c)
	return nil
}
