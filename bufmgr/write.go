package bufmgr

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

const (
	batchPages  = 128
	maxUnsynced = 64 // files
	never       = ^logmgr.LSN(0)
)

// Redo on a cache without the write-ahead rule would seem to work until the first power cut.
var errNoLog = fmt.Errorf("%w: a cache cannot be recovered without its Options.Log", errs.ErrInvalid)

// writeBack is guarded by its latch, which is held for every write and sync of a
// data file. Its holder never waits for a page.
type writeBack struct {
	latch procmgr.Latch
	// redoFrom is where redo would start if the latest Flush were to count.
	redoFrom logmgr.LSN
	doubling doubling
	unsynced [maxUnsynced]FileID
	files    int // of unsynced
}

// A dirtyPage is a frame, and the page that it held when it was found dirty.
type dirtyPage struct {
	frame *frame
	tag   tag
}

func sortPages(pages []dirtyPage) {
	slices.SortFunc(pages, func(a, b dirtyPage) int { return cmp.Compare(a.tag, b.tag) })
}

// A batch is private copies of pages, so that they can change during the write.
type batch struct {
	data  [batchPages * PageSize]byte
	views [batchPages]View
	count int
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func (b *batch) page(i int) *Page { return (*Page)(b.data[i*PageSize:]) }

// writeBatch writes up to batchPages pages, which are sorted, without syncing
// them. It returns those that were latched, in the front of the same slice.
func (m *Cache) writeBatch(c *procmgr.Call, pages []dirtyPage) (busy []dirtyPage, err error) {
	if len(pages) == 0 {
		return nil, nil
	}
	w := &m.state.writeBack
	w.latch.Lock(c)
	b, _ := batches.Get().(*batch)
	busy = m.collect(c, b, pages)
	if err = m.writeCopies(c, b); err == nil {
		for _, v := range b.views[:b.count] {
			if l, unchanged := v.Latch(c); unchanged {
				l.frame.dirty.Store(false)
				m.Unlatch(c, l)
			}
		}
	}
	batches.Put(b)
	w.latch.Unlock(c)
	return busy, err
}

func (m *Cache) collect(c *procmgr.Call, b *batch, pages []dirtyPage) (busy []dirtyPage) {
	b.count, busy = 0, pages[:0]
	for _, p := range pages {
		f := p.frame
		if !f.latch.TryLock(c) {
			busy = append(busy, p)
			continue
		}
		if tag(f.tag.Load()) != p.tag || !f.dirty.Load() {
			f.latch.Unlock(c)
			continue
		}
		*b.page(b.count) = f.page
		b.views[b.count] = View{f, f.latch.Unlock(c)}
		b.page(b.count).seal(m.opts.Identity, p.tag.id())
		b.count++
	}
	return busy
}

func (m *Cache) writeCopies(c *procmgr.Call, b *batch) error {
	if log := m.opts.Log; log != nil {
		newest, fragile := logmgr.LSN(0), false
		for i := range b.count {
			newest = max(newest, b.page(i).LSN())
			fragile = fragile || b.page(i).Born() < m.state.writeBack.redoFrom
		}
		log.Force(c, newest)
		if err := m.openFiles(b); err != nil {
			return err
		}
		if !m.state.recent.hasRoom(b) {
			m.syncFiles(c)
		}
		if fragile {
			if err := m.double(c, b); err != nil {
				return fmt.Errorf("libtp: writing pages: %w", err)
			}
		}
	}
	for i := 0; i < b.count; {
		first, n := b.page(i).id(), 1
		for i+n < b.count && b.page(i+n).id() == (PageID{first.File, first.Page + PageNo(n)}) {
			n++
		}
		if err := m.writeRun(c, first, b.data[i*PageSize:(i+n)*PageSize]); err != nil {
			return err
		}
		i += n
		failpoint.Hit(failpoint.PageWrite)
	}
	if m.opts.Log != nil {
		m.state.recent.note(c, b)
	}
	m.kept.writes.Add(uint64(b.count))
	return nil
}

// openFiles opens a batch's files, so that a lack of descriptors is a plain error
// and not a failure half-way through the batch.
func (m *Cache) openFiles(b *batch) error {
	for i := range b.count {
		if _, err := m.files.get(b.page(i).id().File); err != nil {
			return err
		}
	}
	return nil
}

// writeRun writes adjacent pages in place.
func (m *Cache) writeRun(c *procmgr.Call, first PageID, data []byte) error {
	w := &m.state.writeBack
	m.hasWritten.Store(true)
	if !slices.Contains(w.unsynced[:w.files], first.File) {
		if w.files == maxUnsynced {
			m.syncFiles(c)
		}
		w.unsynced[w.files] = first.File
		w.files++
	}
	file, err := m.files.get(first.File)
	if err == nil {
		_, err = file.WriteAt(data, first.Page.offset())
	}
	if err == nil {
		return nil
	}
	err = fmt.Errorf("libtp: writing pages: %w", err)
	if m.opts.Log != nil {
		// A page may be torn, and its copy must not be overwritten before Repair.
		c.Abandon(err)
	}
	return err
}

// syncFiles makes all page writes durable. After a failure the kernel may have
// dropped pages that are no longer in the cache, and only redo can bring them back.
func (m *Cache) syncFiles(c *procmgr.Call) {
	w := &m.state.writeBack
	for _, id := range w.unsynced[:w.files] {
		file, err := m.files.get(id)
		if err == nil {
			err = file.Sync()
		}
		if err != nil {
			c.Abandon(fmt.Errorf("libtp: syncing pages: %w", err))
		}
	}
	w.files = 0
	m.state.recent.forget(c)
}

// Flush makes durable every change that was logged before it was called. Others
// go on meanwhile. With a log, redoFrom is where redo will start once this flush
// is recorded as a checkpoint, and is at most the log's end. Zero means that it will
// not be recorded. Pages that could not be written stay dirty. A failed sync abandons the
// generation, and so does a failed write if there is a log.
func (m *Cache) Flush(c *procmgr.Call, redoFrom logmgr.LSN) error {
	if redoFrom != 0 && m.opts.Log == nil {
		return errNoLog
	}
	w := &m.state.writeBack
	w.latch.Lock(c)
	if redoFrom != 0 {
		w.redoFrom = redoFrom
	}
	w.latch.Unlock(c)

	var pages []dirtyPage
	for i, used := 0, m.usedFrames(); i < len(used); i++ {
		// A holder may have logged a change that it has not marked yet.
		f := &used[i]
		if f.latch.Version(c); f.dirty.Load() {
			pages = append(pages, dirtyPage{f, tag(f.tag.Load())})
		}
	}
	sortPages(pages)
	for chunk := range slices.Chunk(pages, batchPages) {
		for len(chunk) > 0 {
			var err error
			if chunk, err = m.writeBatch(c, chunk); err != nil {
				return err
			}
			for _, p := range chunk {
				p.frame.latch.Version(c)
			}
			c.Check()
		}
	}
	w.latch.Lock(c)
	m.syncFiles(c)
	w.doubling.used = 0
	w.latch.Unlock(c)
	return nil
}
