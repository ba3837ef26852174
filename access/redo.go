package access

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// redoState is what redo remembers between records.
type redoState struct {
	generation procmgr.Generation
	// damaged are pages that redo could not use. That is harmless if a later
	// record formats the page, since such a page is written without a copy.
	damaged map[bufmgr.PageID]error
	// highest is, for each file, the last page that redo has formatted.
	highest map[bufmgr.FileID]PageNo
}

func (s *Store) redoState(c *procmgr.Call) *redoState {
	if s.redo.generation != c.Generation() {
		s.redo = redoState{c.Generation(), map[bufmgr.PageID]error{}, map[bufmgr.FileID]PageNo{}}
	}
	return &s.redo
}

func (s *Store) redoChange(c *procmgr.Call, r *logmgr.Record) error {
	var ch change
	if err := ch.decode(r); err != nil {
		return err
	}
	v := version{txn.ID(r.Chain), r.LSN}
	if r.Type == restoreType {
		v = ch.other
	}
	return s.redoPage(c, ch.page, ch.pageLSN, r, func(p *Page) bool {
		if !ch.suits(p) {
			return false
		}
		ch.applyTo(p, v)
		return true
	})
}

func (s *Store) redoAction(c *procmgr.Call, r *logmgr.Record) error {
	return eachPatch(r, func(t patch) error {
		if t.before != 0 {
			return s.redoPage(c, t.page, t.before, r, t.applyTo)
		}
		highest := s.redoState(c).highest
		highest[t.page.File] = max(highest[t.page.File], t.page.Page)
		l, err := s.cache.TryLatchBlank(c, t.page)
		if err != nil {
			return err
		}
		delete(s.redoState(c).damaged, t.page)
		l.Format()
		ok := t.applyTo((*Page)(l.Page()))
		l.MarkDirty(r.LSN)
		if s.cache.Unlatch(c, l); !ok {
			return malformed(r)
		}
		return nil
	})
}

// redoPage applies a record to a page that is as the record found it.
func (s *Store) redoPage(c *procmgr.Call, id bufmgr.PageID, before logmgr.LSN, r *logmgr.Record, apply func(*Page) bool) error {
	damaged := s.redoState(c).damaged
	if len(damaged) > 0 && damaged[id] != nil {
		return nil
	}
	l, err := s.cache.TryLatch(c, id)
	if errors.Is(err, errs.ErrCorrupt) {
		damaged[id] = err
		return nil
	} else if err != nil {
		return err
	}
	switch lsn := l.Page().LSN(); {
	case lsn >= r.LSN:
	case lsn != before:
		damaged[id] = s.cache.Corrupt(id, fmt.Sprintf("it is as of LSN %d, and the log record at %d needs it as of %d: "+
			"the disk has lost a write", lsn, r.LSN, before))
	case apply((*Page)(l.Page())):
		l.MarkDirty(r.LSN)
	default:
		err = s.cache.Corrupt(id, fmt.Sprintf("the log record at %d does not apply to it", r.LSN))
		// The page may be half-changed, so nothing more may be written.
		c.Abandon(err)
	}
	s.cache.Unlatch(c, l)
	return nil
}

// redone ends redo.
func (s *Store) redone(c *procmgr.Call, pending logmgr.LSN) error {
	if damaged := s.redoState(c).damaged; len(damaged) > 0 && !s.opts.Salvaging {
		first := slices.MinFunc(slices.Collect(maps.Keys(damaged)), func(a, b bufmgr.PageID) int {
			return slices.Compare([]uint32{uint32(a.File), uint32(a.Page)}, []uint32{uint32(b.File), uint32(b.Page)})
		})
		return fmt.Errorf("%d pages that the log has changes for are unusable; the first: %w", len(damaged), damaged[first])
	}
	for id := range s.redo.highest {
		if err := s.forgive(s.reserveAgain(c, id)); err != nil {
			return err
		}
	}
	s.noteGarbage(c, pending, s.log.End(c)-1)
	return s.forgive(s.checkCatalog(c))
}

// forgive passes over damage, in a copy that is being salvaged.
func (s *Store) forgive(err error) error {
	if s.opts.Salvaging && (errors.Is(err, errs.ErrCorrupt) || errors.Is(err, errs.ErrNotFound)) {
		return nil
	}
	return err
}

// reserveAgain gives a file the disk space that its meta page counts on, which a power cut
// may have taken back. It also finds out a file that is missing.
func (s *Store) reserveAgain(c *procmgr.Call, id bufmgr.FileID) error {
	f := &File{store: s, call: c, id: id}
	view, err := f.Inspect(metaPage)
	if err != nil {
		return err
	}
	size, err := s.cache.FileSize(c, id)
	if err != nil {
		return err
	}
	m := meta{view.Page()}
	if m.reserved() > max(size, s.redo.highest[id])+2*maxGrowth {
		return f.corrupt(metaPage, "it counts on more pages than the file can ever have had")
	}
	return s.cache.Extend(c, id, metaPage, m.reserved())
}
