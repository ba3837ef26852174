package access

import (
	"errors"
	"slices"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// A value that is too long for a leaf fills a chain of pages, joined by their links,
// which never changes. A chainRef is what the leaf holds:
//
//	 0  4  first page
//	 4  4  last page
//	 8  8  LSN at which the first page was formatted
//	16  4  length of the value
//
// Freeing a chain formats its first page, so born tells whether it still exists.
type chainRef struct {
	first, last PageNo
	born        logmgr.LSN
	length      int
}

const (
	chainRefSize = 20
	// piecePages is how many pages of a chain one action makes.
	piecePages = 8
	// unpieceSize bounds the record that frees a piece.
	unpieceSize = 256
)

func (r chainRef) appendTo(b []byte) []byte {
	b = le.AppendUint32(le.AppendUint32(b, uint32(r.first)), uint32(r.last))
	return le.AppendUint32(le.AppendUint64(b, uint64(r.born)), uint32(r.length))
}

func decodeChainRef(b []byte) (chainRef, bool) {
	if len(b) != chainRefSize {
		return chainRef{}, false
	}
	r := chainRef{PageNo(le.Uint32(b)), PageNo(le.Uint32(b[4:])), logmgr.LSN(le.Uint64(b[8:])), int(le.Uint32(b[16:]))}
	return r, r.length > 0 && r.length <= MaxValueSize && r.first >= Root && r.last >= Root
}

func (r chainRef) startsAt(p *Page) bool {
	return p.Kind() == overflowKind && (*bufmgr.Page)(p).Born() == r.born
}

// writeChain stores a value. The pieces are logged by log, so that a rollback frees them.
// Without that there is no rollback, and a failure frees them here.
func (f *File) writeChain(value []byte, log logger) (chainRef, error) {
	ref, err := f.writePieces(value, log)
	if err != nil && log == nil && ref.first != 0 {
		err = errors.Join(err, f.dropChain(ref))
	}
	return ref, err
}

// writePieces goes from the value's end to its start, so that each piece can point to the next.
// After a failure it returns the part that it has written.
func (f *File) writePieces(value []byte, log logger) (chainRef, error) {
	const pieceSize = piecePages * Capacity
	ref := chainRef{length: len(value)}
	for len(value) > 0 {
		at := (len(value) - 1) / pieceSize * pieceSize
		var first, last PageNo
		lsn, err := f.change(func(a *Action) (err error) {
			first, last, err = a.writePiece(value[at:], ref.first)
			return err
		}, log)
		if f.again(err) {
			continue
		}
		if err != nil {
			return ref, err
		}
		if ref.first, ref.born, value = first, lsn, value[:at]; ref.last == 0 {
			ref.last = last
		}
		if err := f.call.Context().Err(); err != nil {
			return ref, err
		}
		f.call.Check()
	}
	return ref, nil
}

func (a *Action) writePiece(data []byte, next PageNo) (first, last PageNo, err error) {
	var previous *Page
	for len(data) > 0 {
		no, p, err := a.New(overflowKind, 0)
		if err != nil {
			return 0, 0, err
		}
		data = data[copy(p.Data()[:], data):]
		if p.SetLink(next); previous == nil {
			first = no
		} else {
			previous.SetLink(no)
		}
		previous, last = p, no
	}
	return first, last, nil
}

// errChainGone means that a chain was freed, which only happens to a reader that
// nothing protects: one without locks, whose snapshot has expired if it has one.
var errChainGone = errors.New("libtp: a large value was freed while it was read")

// readChain returns the value that a record refers to, in buf's storage.
func (f *File) readChain(stored, buf []byte) ([]byte, error) {
	ref, ok := decodeChainRef(stored)
	if !ok {
		return nil, f.corrupt(0, "a record's reference to a large value is malformed")
	}
	// Damage must not be able to ask for a gigabyte.
	if ref.length > max(cap(buf), 1<<20) {
		if pages, err := f.store.cache.FileSize(f.call, f.id); err != nil {
			return nil, err
		} else if ref.length/Capacity >= int(pages) {
			return nil, f.corrupt(ref.first, "the large value that begins here is longer than its file")
		}
	}
	buf = buf[:0]
	err := f.walkChain(ref, func(v View, length int) {
		if len(buf) == 0 {
			buf = slices.Grow(buf, ref.length)
		}
		buf = append(buf[:length], v.Page().Data()[:min(Capacity, ref.length-length)]...)
	})
	return buf, err
}

// walkChain shows visit each page of a chain, with how much of the value came before.
// It shows a page again if it was evicted meanwhile.
func (f *File) walkChain(ref chainRef, visit func(v View, offset int)) error {
	no, last := ref.first, PageNo(0)
	for offset := 0; offset < ref.length && no != 0; {
		get := f.store.cache.Get
		if offset > 0 {
			get = f.store.cache.GetOnce
		}
		view, err := get(f.call, bufmgr.PageID{File: f.id, Page: no})
		if err != nil {
			return err
		}
		v := View{view, no}
		next, fits := v.Page().Link(), v.Page().Kind() == overflowKind && view.Page().Born() <= ref.born
		if fits {
			visit(v, offset)
		}
		if f.call.Check(); !v.Valid() {
			continue
		}
		if !fits {
			break
		}
		if no, offset = next, offset+Capacity; offset >= ref.length {
			last = v.no
		}
	}
	switch exists, err := f.chainExists(ref); {
	case err != nil:
		return err
	case !exists:
		return errChainGone
	case last != ref.last:
		return f.corrupt(ref.first, "the large value that begins here is broken")
	}
	return nil
}

func (f *File) chainExists(ref chainRef) (bool, error) {
	for {
		v, err := f.read(ref.first)
		if err != nil {
			return false, err
		}
		if exists := ref.startsAt(v.Page()); v.Valid() {
			return exists, nil
		}
	}
}

// dropChain is freeChain as an action of its own.
func (f *File) dropChain(ref chainRef) (err error) {
	for err = ErrStale; f.again(err); {
		var exists bool
		if exists, err = f.chainExists(ref); exists {
			err = f.Change(func(a *Action) error { return a.freeChain(ref) })
		}
	}
	return err
}

// freeChain puts a whole chain on the free list, unless that has been done.
func (a *Action) freeChain(ref chainRef) error {
	m, err := a.meta()
	if err != nil {
		return err
	}
	first, err := a.take(ref.first, false)
	if err != nil || first.format || !ref.startsAt(first.draft) {
		return err
	}
	next := m.Link()
	if ref.last != ref.first {
		next = first.draft.Link()
		last, err := a.take(ref.last, false)
		if err != nil {
			return err
		}
		if last.draft.Kind() != overflowKind {
			return a.f.corrupt(ref.last, "it is not the end of a large value")
		}
		last.draft.SetLink(m.Link())
	}
	a.find(ref.first).release(next)
	m.SetLink(ref.first)
	return nil
}

// undoPiece frees the pages that a piece's record made. No reader can have seen
// them, since they were never committed.
func (s *Store) undoPiece(c *procmgr.Call, chain *logmgr.Chain, r *logmgr.Record) error {
	f, ref := &File{store: s, call: c}, chainRef{born: r.LSN}
	err := eachPatch(r, func(t patch) error {
		if f.id = t.page.File; t.page.Page != metaPage {
			if ref.last = t.page.Page; ref.first == 0 {
				ref.first = t.page.Page
			}
		}
		return nil
	})
	for err == nil {
		_, err = f.change(func(a *Action) error { return a.freeChain(ref) }, func(body []byte) (logmgr.LSN, error) {
			return s.log.Compensate(c, chain, r, unpieceType, body)
		})
		if !f.again(err) {
			break
		}
		err = nil
	}
	return s.forgive(err)
}
