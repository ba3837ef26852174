package bufmgr

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// A View is a page as it was at one moment, for as long as it stays so. It holds
// nothing, and may be kept within a generation.
type View struct {
	frame   *frame
	version procmgr.Version
}

// Page returns the page, which may be changing. It must not be written.
func (v View) Page() *Page { return &v.frame.page }

// Valid reports whether all that has been read from the page so far is true. It
// is false for the zero View.
func (v View) Valid() bool { return v.frame != nil && v.frame.latch.Current(v.version) }

// Clone returns a view of a private copy, which stays valid and must not be latched.
// It reports false if the view was not valid.
func (v View) Clone() (View, bool) {
	private := &frame{page: v.frame.page}
	return View{frame: private}, v.Valid()
}

// Latch takes the page for writing, if the view is still valid. It never waits.
func (v View) Latch(c *procmgr.Call) (Latched, bool) {
	return Latched{v.frame}, v.frame.latch.LockAt(c, v.version)
}

// A Latched is a page that its holder may change, from HeaderSize on.
type Latched struct{ frame *frame }

// Page returns the page.
func (l Latched) Page() *Page { return &l.frame.page }

// Format zeroes the page. The change that is logged for it must make the page
// from nothing when it is redone, and must be followed by MarkDirty.
func (l Latched) Format() {
	clear(l.frame.page[:])
	l.frame.formatted = true
}

// MarkDirty notes that the page has the change that the log record at lsn describes. The
// page's LSN never goes back.
func (l Latched) MarkDirty(lsn logmgr.LSN) {
	f := l.frame
	le.PutUint64(f.page[8:], uint64(max(lsn, f.page.LSN())))
	if f.formatted {
		le.PutUint64(f.page[16:], uint64(lsn))
		f.formatted, f.blank = false, false
	}
	if !f.dirty.Load() {
		f.dirty.Store(true)
	}
}

// Unlatch lets go of a page, and returns a view of it as it is left.
func (m *Cache) Unlatch(c *procmgr.Call, l Latched) View {
	if l.frame.blank {
		m.unhash(c, l.frame)
		l.frame.latch.Unlock(c)
		return View{}
	}
	return View{l.frame, l.frame.latch.Unlock(c)}
}

// Get returns a view of a page, reading it if need be. The caller holds no page.
func (m *Cache) Get(c *procmgr.Call, id PageID) (View, error) {
	t := id.tag()
	if f := m.find(t, maxHops); f != nil {
		if v, free := f.latch.TryVersion(); free && tag(f.tag.Load()) == t {
			if !f.referenced.Load() {
				f.referenced.Store(true)
			}
			return View{f, v}, nil
		}
	}
	return m.get(c, id, false)
}

// GetOnce is Get for a page that will not be wanted again soon.
func (m *Cache) GetOnce(c *procmgr.Call, id PageID) (View, error) { return m.get(c, id, true) }

func (m *Cache) get(c *procmgr.Call, id PageID, once bool) (View, error) {
	for {
		f, fresh, err := m.frameFor(c, id, once)
		switch {
		case errors.Is(err, ErrBusy):
			m.awaitFrame(c)
			continue
		case err != nil:
			return View{}, err
		case fresh:
			err := m.load(c, f, id)
			return m.Unlatch(c, Latched{f}), err
		}
		if v := f.latch.Version(c); tag(f.tag.Load()) == id.tag() {
			return View{f, v}, nil
		}
	}
}

// frameFor returns the page's frame. If it is fresh, it is latched and blank. If
// not, it may have been given to another page already.
func (m *Cache) frameFor(c *procmgr.Call, id PageID, once bool) (f *frame, fresh bool, err error) {
	if f := m.find(id.tag(), maxHops); f != nil {
		return f, false, nil
	}
	if id.File == 0 || id.Page == 0 {
		return nil, false, m.Corrupt(id, "there is no such page")
	}
	empty, err := m.emptyFrame(c, once)
	if err != nil {
		return nil, false, err
	}
	if f = m.hash(c, empty, id.tag()); f != empty {
		empty.latch.Unlock(c)
	}
	return f, f == empty, nil
}

// awaitFrame waits a little, when every frame is in use.
func (m *Cache) awaitFrame(c *procmgr.Call) {
	c.Check()
	used := m.usedFrames()
	used[m.state.replacement.hand.Load()%uint64(len(used))].latch.Version(c)
	runtime.Gosched()
}

// Latch takes a page for writing, reading it if need be. The caller holds no page.
func (m *Cache) Latch(c *procmgr.Call, id PageID) (Latched, error) {
	for {
		v, err := m.Get(c, id)
		if err != nil {
			return Latched{}, err
		}
		if l, ok := v.Latch(c); ok {
			return l, nil
		}
	}
}

// TryLatch takes a page for writing, reading it if need be. It does not wait for
// another holder, so the caller may hold pages.
func (m *Cache) TryLatch(c *procmgr.Call, id PageID) (Latched, error) {
	l, err := m.TryLatchBlank(c, id)
	if err == nil && l.frame.blank {
		if err = m.load(c, l.frame, id); err != nil {
			m.Unlatch(c, l)
		}
	}
	return l, err
}

// TryLatchBlank is TryLatch for a page that the caller will Format, so it is not
// read. Its file must exist, and have been extended to it. Unless it is formatted, Unlatch
// forgets it.
func (m *Cache) TryLatchBlank(c *procmgr.Call, id PageID) (Latched, error) {
	f, fresh, err := m.frameFor(c, id, false)
	switch {
	case err != nil || fresh:
		return Latched{f}, err
	case !f.latch.TryLock(c):
		return Latched{}, ErrBusy
	case tag(f.tag.Load()) != id.tag():
		f.latch.Unlock(c)
		return Latched{}, ErrBusy
	}
	if !f.referenced.Load() {
		f.referenced.Store(true)
	}
	return Latched{f}, nil
}

// Await waits until a page that was busy may no longer be. The caller holds none.
func (m *Cache) Await(c *procmgr.Call, id PageID) {
	if f := m.find(id.tag(), maxHops); f != nil {
		f.latch.Version(c)
	} else {
		m.awaitFrame(c)
	}
}

// load reads a page into its latched, blank frame.
func (m *Cache) load(c *procmgr.Call, f *frame, id PageID) error {
	m.reading <- struct{}{}
	err := m.files.read(id, &f.page)
	<-m.reading
	m.kept.reads.Add(1)
	c.Check()
	if err == nil {
		m.abandonIfStale(c, id, f.page.LSN())
	} else if errors.Is(err, ErrCorrupt) {
		m.abandonIfStale(c, id, 0) // a first write that is lost leaves zeroes, and half of one a torn page
	}
	if log := m.opts.Log; err == nil && log != nil && f.page.LSN() >= log.End(c) {
		err = m.Corrupt(id, fmt.Sprintf("it was changed at LSN %d, after the end of the log", f.page.LSN()))
	}
	if err == nil && m.opts.Check != nil {
		if flaw := m.opts.Check(&f.page); flaw != "" {
			err = m.Corrupt(id, flaw)
		}
	}
	f.blank = err != nil
	return err
}

// Corrupt returns an ErrCorrupt that names a page and what is wrong with it.
func (m *Cache) Corrupt(id PageID, what string) error { return m.files.corrupt(id, what) }

// CheckDisk verifies the copy of a page that is in its file, unless the cache has
// a newer one. Damage there would otherwise hide behind the cache.
func (m *Cache) CheckDisk(c *procmgr.Call, id PageID, scratch *Page) error {
	w := &m.state.writeBack
	w.latch.Lock(c)
	defer w.latch.Unlock(c)
	if f := m.find(id.tag(), maxHops); f == nil || f.dirty.Load() {
		return nil
	}
	return m.files.read(id, scratch)
}

// Prefetch hints that some pages will be wanted soon.
func (m *Cache) Prefetch(_ *procmgr.Call, first PageID, count int) {
	if file, err := m.files.get(first.File); err == nil && count > 0 {
		file.Prefetch(first.Page.offset(), int64(count)*PageSize)
	}
}

func (n PageNo) offset() int64 { return int64(n) * PageSize }

func (f *files) corrupt(id PageID, what string) error {
	return errs.Corrupt(f.path(id.File), fmt.Sprintf("page %d", id.Page), what)
}
