package access

import (
	"fmt"
	"math"

	"github.com/libtp/libtp/internal/errs"
)

// The meta page is a table's allocator. Its link is the first free page, and free
// pages are chained by theirs. Its aux is the highest record number that is not in
// a leaf. Its data begins:
//
//	0  4  limit: no page from here on has been used
//	4  4  no page from here on has disk space
const (
	metaPage PageNo = 1

	// metaExtent is how much of the meta page can be in use.
	metaExtent = 256

	// initialPages is the room in a new file.
	initialPages = 4
	// maxGrowth is the most pages that a file grows by at once.
	maxGrowth = 128
)

// extentOf returns how much of a page can be in use.
func extentOf(no PageNo) int {
	if no == metaPage {
		return metaExtent
	}
	return pageSize
}

type meta struct{ *Page }

func (m meta) limit() PageNo    { return PageNo(le.Uint32(m.Data()[0:])) }
func (m meta) reserved() PageNo { return PageNo(le.Uint32(m.Data()[4:])) }

func (m meta) setExtent(limit, reserved PageNo) {
	le.PutUint32(m.Data()[0:], uint32(limit))
	le.PutUint32(m.Data()[4:], uint32(reserved))
}

func (a *Action) meta() (meta, error) {
	e, err := a.take(metaPage, false)
	if err != nil {
		return meta{}, err
	}
	if m := (meta{e.draft}); m.Kind() == metaKind && m.limit() >= Root && m.limit() <= m.reserved() {
		return m, nil
	}
	return meta{}, a.f.corrupt(metaPage, "it is not a table's meta page")
}

// format makes the first pages of a file that has none.
func (f *File) format() error {
	for {
		err := f.Change(func(a *Action) error {
			e, err := a.take(metaPage, true)
			if err != nil {
				return err
			}
			e.draft.Reset(metaKind, 0)
			meta{e.draft}.setExtent(Root, initialPages)
			return f.method.Init(a)
		})
		if !f.again(err) {
			return err
		}
	}
}

// New returns an empty page, and its number.
func (a *Action) New(kind Kind, level int) (PageNo, *Page, error) {
	m, err := a.meta()
	if err != nil {
		return 0, nil, err
	}
	var e *edit
	if m.Link() != 0 {
		e, err = a.reuse(m)
	} else {
		e, err = a.extend(m)
	}
	if err != nil {
		return 0, nil, err
	}
	e.format = true
	e.draft.Reset(kind, level)
	return e.no, e.draft, nil
}

func (a *Action) reuse(m meta) (*edit, error) {
	e, err := a.take(m.Link(), false)
	if err != nil {
		return nil, err
	}
	// A chain joins the list whole, and only its first page is marked.
	if kind := e.draft.Kind(); kind != freeKind && (kind != overflowKind || e.format) {
		return nil, a.f.corrupt(e.no, "it is in use, and on the free list")
	}
	m.SetLink(e.draft.Link())
	return e, nil
}

func (a *Action) extend(m meta) (*edit, error) {
	no, reserved := m.limit(), m.reserved()
	if no == reserved {
		// Steps of a sixteenth, up to a megabyte, keep both the calls and the waste few.
		step := min(max(no/16, initialPages), maxGrowth)
		if no > math.MaxUint32-step {
			return nil, fmt.Errorf("%w: a table of more than %d pages", errs.ErrTooLarge, no)
		}
		if err := a.f.store.cache.Extend(a.f.call, a.f.id, no, no+step); err != nil {
			return nil, err
		}
		reserved += step
	}
	m.setExtent(no+1, reserved)
	return a.take(no, true)
}

// Free gives a page back. The same action must remove every link to it, and take
// what it needs from the page first.
func (a *Action) Free(v View) error {
	if _, err := a.Edit(v); err != nil {
		return err
	}
	m, err := a.meta()
	if err != nil {
		return err
	}
	a.find(v.no).release(m.Link())
	m.SetLink(v.no)
	return nil
}

// release makes a page a free one, that leads to next.
func (e *edit) release(next PageNo) {
	e.format = true
	e.draft.Reset(freeKind, 0)
	e.draft.SetLink(next)
}
