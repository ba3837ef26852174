package access

import (
	"errors"
	"fmt"
	"sync"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/logmgr"
)

// MaxActionPages is how many pages one Action can edit, make and free.
const MaxActionPages = 16

// An Action is an atomic change of structure. It latches the pages that it is
// given, and hands out copies to edit. If all goes well the differences are logged
// as one record and applied. It is redone after a failure, and never undone.
type Action struct {
	f      *File
	edits  []edit
	busy   PageNo // that the action could not get
	drafts *drafts
}

type edit struct {
	no      PageNo
	viewed  View // or zero, if the page was taken without a view
	latched bufmgr.Latched
	draft   *Page
	format  bool // the old contents do not matter
	// runs is where the differences are in the action's record.
	runs struct{ from, to int }
}

// drafts are an action's memory. The extra page is for the meta page.
type drafts struct {
	pages [MaxActionPages + 1]Page
	body  []byte
}

var draftPool = sync.Pool{New: func() any { return new(drafts) }}

// A logger appends the record of an action, whose body it is given.
type logger func(body []byte) (logmgr.LSN, error)

// Change runs fn as an Action. If it fails, nothing has changed. It must not read
// through the File: what it needs, it has viewed before.
func (f *File) Change(fn func(*Action) error) error {
	_, err := f.change(fn, nil)
	return err
}

// change is Change that returns the action's LSN, and may log it in a chain.
func (f *File) change(fn func(*Action) error, log logger) (lsn logmgr.LSN, err error) {
	s, a := f.store, &f.action
	if s.log != nil {
		s.log.MakeRoom(f.call, 4*pageSize)
	}
	*a = Action{f: f, edits: a.edits[:0]}
	a.drafts, _ = draftPool.Get().(*drafts)
	if err = fn(a); err == nil && len(a.edits) > 0 {
		lsn, err = a.record(log)
		f.actions++
	}
	for i := 0; i < len(a.edits) && err == nil; i++ {
		if i > 0 {
			failpoint.Hit(failpoint.Split)
		}
		a.apply(&a.edits[i], lsn)
	}
	for _, e := range a.edits {
		s.cache.Unlatch(f.call, e.latched)
	}
	draftPool.Put(a.drafts)
	if a.drafts = nil; a.busy != 0 {
		s.cache.Await(f.call, bufmgr.PageID{File: f.id, Page: a.busy})
	}
	return lsn, err
}

// apply changes a page as redo will, and so touches only what differs.
func (a *Action) apply(e *edit, lsn logmgr.LSN) {
	if e.format {
		e.latched.Format()
	}
	patch{runs: a.drafts.body[e.runs.from:e.runs.to]}.write((*Page)(e.latched.Page()))
	e.latched.MarkDirty(lsn)
}

func (a *Action) record(log logger) (logmgr.LSN, error) {
	s := a.f.store
	a.drafts.body = appendAction(a.drafts.body[:0], a.f.id, a.edits)
	if s.log == nil {
		// Pages still need a clock, to tell a dead link. Whatever allocates or
		// frees includes the meta page, so this one never goes back.
		latest := logmgr.LSN(0)
		for _, e := range a.edits {
			if !e.format {
				latest = max(latest, e.latched.Page().LSN())
			}
		}
		return latest + 1, nil
	}
	if log != nil {
		return log(a.drafts.body)
	}
	return s.log.Append(a.f.call, nil, actionType, a.drafts.body, logmgr.NoUndo)
}

func (a *Action) find(no PageNo) *edit {
	for i := range a.edits {
		if a.edits[i].no == no {
			return &a.edits[i]
		}
	}
	return nil
}

func (a *Action) add(no PageNo, l bufmgr.Latched, format bool) (*edit, error) {
	if len(a.edits) == len(a.drafts.pages) {
		a.f.store.cache.Unlatch(a.f.call, l)
		return nil, fmt.Errorf("%w: an action of more than %d pages", errs.ErrTooLarge, MaxActionPages)
	}
	draft := &a.drafts.pages[len(a.edits)]
	if !format {
		copy(draft[:extentOf(no)], l.Page()[:])
	}
	a.edits = append(a.edits, edit{no: no, latched: l, draft: draft, format: format})
	return &a.edits[len(a.edits)-1], nil
}

// Edit returns a page to change, as it was viewed, or ErrStale.
func (a *Action) Edit(v View) (*Page, error) {
	if v.no == 0 {
		return nil, fmt.Errorf("%w: an access method has given an action the zero View", errs.ErrInvalid)
	}
	if e := a.find(v.no); e != nil {
		if e.viewed != v {
			return nil, ErrStale // New may even have reused it, if it has been freed since
		}
		return e.draft, nil
	}
	l, ok := v.view.Latch(a.f.call)
	if !ok {
		return nil, ErrStale
	}
	e, err := a.add(v.no, l, false)
	if err != nil {
		return nil, err
	}
	e.viewed = v
	return e.draft, nil
}

// take adds a page that has not been viewed.
func (a *Action) take(no PageNo, format bool) (*edit, error) {
	if e := a.find(no); e != nil {
		return e, nil
	}
	cache, id := a.f.store.cache, bufmgr.PageID{File: a.f.id, Page: no}
	latch := cache.TryLatch
	if format {
		latch = cache.TryLatchBlank
	}
	l, err := latch(a.f.call, id)
	if errors.Is(err, bufmgr.ErrBusy) {
		a.busy, err = no, ErrStale
	}
	if err != nil {
		return nil, err
	}
	return a.add(no, l, format)
}
