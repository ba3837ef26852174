package bufmgr

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// The double-write file is only pages, each of which says where it belongs.
const (
	doubleName     = "libtp.doublewrite"
	maxDoublePages = 16 * batchPages
)

// doubling is how much of the double-write file there is, and how much holds
// copies that are needed, in pages.
type doubling struct{ size, used PageNo }

// startDoubling makes room for one batch, so that pages can be written and their
// frames reused when the disk is full.
func (m *Cache) startDoubling() error {
	w := &m.state.writeBack
	w.redoFrom = never
	if m.opts.Log == nil || m.region.Frozen() {
		return nil
	}
	dir, err := m.files.directory()
	if err != nil {
		return err
	}
	file, err := dir.Create(doubleName)
	if err != nil {
		return err
	}
	w.doubling.size = PageNo(min(batchPages, len(m.frames)))
	if err := errors.Join(file.Allocate(0, w.doubling.size.offset()), file.Close()); err != nil {
		return err
	}
	return dir.Sync()
}

func (m *Cache) stopDoubling() error {
	dir, err := m.files.directory()
	if err != nil {
		return err
	}
	return dir.Remove(doubleName)
}

// double puts durable copies of a batch in the double-write file. After a failure
// nothing depends on them, and the next try writes them all again.
func (m *Cache) double(c *procmgr.Call, b *batch) (err error) {
	dir, err := m.files.directory()
	if err != nil {
		return err
	}
	file, err := dir.Open(doubleName)
	if err != nil {
		return err
	}
	d, need := &m.state.writeBack.doubling, PageNo(b.count)
	defer func() { err = errors.Join(err, file.Close()) }()
	if d.used+need > d.size {
		if 2*d.size <= maxDoublePages && file.Allocate(d.size.offset(), d.size.offset()) == nil {
			d.size *= 2
		} else {
			m.syncFiles(c)
			d.used = 0
		}
	}
	if err := vfs.WriteSynced(file, b.data[:need.offset()], d.used.offset()); err != nil {
		return err
	}
	d.used += need
	failpoint.Hit(failpoint.PageDoubled)
	return nil
}

// Repair mends torn pages at the start of a generation, before any is read. The
// caller then redoes the log from redoFrom, which is that of the last Flush that it recorded.
// Package recovery does both. After an error the generation must not start.
func (m *Cache) Repair(c *procmgr.Call, redoFrom logmgr.LSN) error {
	if m.opts.Log == nil {
		return errNoLog
	}
	if m.region.Frozen() {
		return nil
	}
	w := &m.state.writeBack
	w.latch.Lock(c)
	defer w.latch.Unlock(c)
	w.redoFrom = redoFrom
	copies, err := m.readCopies(redoFrom)
	if err != nil {
		return fmt.Errorf("libtp: repairing pages: %w", err)
	}
	inPlace := new(Page)
	for _, t := range slices.Sorted(maps.Keys(copies)) {
		if _, err := m.files.get(t.id().File); err != nil {
			return err
		}
		// A torn sector may not read at all until it is written. Redo can go on from any copy.
		page := inPlace
		if m.files.read(t.id(), inPlace) != nil {
			page = copies[t]
		}
		// A page that reads well may be torn on the disk under the kernel's
		// cache, and its copy is about to be overwritten.
		if err := m.writeRun(c, t.id(), page[:]); err != nil {
			return err
		}
	}
	m.syncFiles(c)
	return nil
}

// readCopies returns the newest whole copy of each page that has one. Only those changed since
// the start of redo count. The flush that it came from made all others durable, and such a copy
// may be older than the page in its place.
func (m *Cache) readCopies(since logmgr.LSN) (_ map[tag]*Page, err error) {
	dir, err := m.files.directory()
	if err != nil {
		return nil, err
	}
	file, err := dir.Open(doubleName)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	copies, page := map[tag]*Page{}, new(Page)
	for n := range PageNo(maxDoublePages) {
		if got, err := vfs.ReadSome(file, page[:], n.offset()); got < PageSize {
			return copies, err
		}
		if page.LSN() < max(since, 1) || !page.intact(m.opts.Identity) {
			continue
		}
		if old := copies[page.id().tag()]; old == nil || old.LSN() < page.LSN() {
			copies[page.id().tag()], page = page, new(Page)
		}
	}
	return copies, nil
}
