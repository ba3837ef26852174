package access

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/procmgr"
)

// A View is a page as it was at one moment. It holds no latch, and is worth
// something only while it is Valid. The zero View is no page.
type View struct {
	view bufmgr.View
	no   PageNo
}

// No returns the page's number, which is zero for the zero View.
func (v View) No() PageNo { return v.no }

// Page returns the page, which must not be written.
func (v View) Page() *Page { return (*Page)(v.view.Page()) }

// Valid reports whether the page is unchanged, and so whether all that has been
// read from it so far is true.
func (v View) Valid() bool { return v.view.Valid() }

// A File is a table's pages, for the length of one call of a Method.
type File struct {
	store  *Store
	call   *procmgr.Call
	id     bufmgr.FileID
	method Method

	// While tracing, trail collects the pages that are read, so that a conclusion
	// drawn from several can be checked at a later moment.
	tracing bool
	trail   []footprint

	action  Action
	actions uint64 // that have been made
	steps   int    // toward room for the present write

	// A transaction's own reads and writes give up with its context. Undo and purge must not.
	cancellable bool
	retries     uint // in a row
}

// Root returns the root page.
func (f *File) Root() (View, error) { return f.read(Root) }

func (f *File) read(no PageNo) (View, error) {
	view, err := f.store.cache.Get(f.call, bufmgr.PageID{File: f.id, Page: no})
	if err != nil {
		return View{}, err
	}
	return f.note(View{view, no}), nil
}

// Follow returns a page whose number was read from another. If that other has
// changed since, the page is still the one that it pointed to, though its contents
// may have moved on.
func (f *File) Follow(from View, no PageNo) (View, error) { return f.follow(from, no, false) }

// FollowOnce is Follow for a page that a scan passes through, and that need not stay
// in the cache.
func (f *File) FollowOnce(from View, no PageNo) (View, error) { return f.follow(from, no, true) }

func (f *File) follow(from View, no PageNo, once bool) (to View, err error) {
	linked, low := from.view.Page().LSN(), from.Page().Level() <= 1
	if !from.Valid() {
		return View{}, ErrStale
	}
	if id := (bufmgr.PageID{File: f.id, Page: no}); once {
		to.view, err = f.store.cache.GetOnce(f.call, id)
	} else {
		to.view, err = f.store.cache.Get(f.call, id)
	}
	if err != nil {
		return View{}, err
	}
	if low {
		to.Page().prefetchSlots()
	}
	if to.no = no; to.view.Page().Born() > linked || to.Page().Kind() > Raw {
		return View{}, f.deadLink(from, to)
	}
	return f.note(to), nil
}

// Inspect returns a view of a private copy of a page, which stays valid. It is for
// Method.Verify, and must not be given to an Action.
func (f *File) Inspect(no PageNo) (View, error) {
	for {
		f.call.Check()
		view, err := f.store.cache.GetOnce(f.call, bufmgr.PageID{File: f.id, Page: no})
		if err != nil {
			return View{}, err
		}
		if private, ok := view.Clone(); ok {
			return View{private, no}, nil
		}
	}
}

// deadLink explains a link to a page that has been freed. Freeing a page changes
// those that point to it, so one that has not changed is wrong.
func (f *File) deadLink(from, to View) error {
	if !to.Valid() {
		return ErrStale
	}
	return f.Corrupt(from, fmt.Sprintf("it points to page %d, which is not the page that it knew", to.no))
}

// Corrupt returns an error that names a page and what is wrong with it or, if the
// page has changed while it was read, ErrStale.
func (f *File) Corrupt(v View, what string) error {
	if !v.Valid() {
		return ErrStale
	}
	return f.corrupt(v.no, what)
}

func (f *File) corrupt(no PageNo, what string) error {
	return f.store.cache.Corrupt(bufmgr.PageID{File: f.id, Page: no}, what)
}

// persistence is how many steps a loop takes before it asks whether it should go on.
const persistence = 1024

// again reports whether an attempt failed only because a page changed, and should be repeated.
func (f *File) again(err error) bool {
	f.tracing = false
	if err == nil || !errors.Is(err, ErrStale) {
		f.steps, f.retries = 0, 0
		return false
	}
	f.call.Check()
	if f.retries++; f.cancellable && f.retries >= persistence && f.call.Context().Err() != nil {
		f.retries = 0 // whatever clears up after the call gets its own tries
		return false
	}
	return true
}

// maxSteps is far more changes of structure than one record takes, even if other writers keep
// taking the room that they make.
const maxSteps = 256

// makeRoom has the method take a step toward room in a full leaf, or in none, and then asks
// for another attempt. Pages that are each sound but contradict each other could make that go
// on for ever. Only steps that were not lost to another writer are counted.
func (f *File) makeRoom(full View, key []byte, size int) error {
	f.tracing = false
	actions := f.actions
	if err := f.method.MakeRoom(f, key, size); err != nil {
		return err
	}
	if f.actions != actions || full.Valid() {
		f.steps++
	}
	if f.steps > maxSteps {
		return f.corrupt(max(full.no, Root), "no room can be made in it, so it and the pages above it disagree")
	}
	return ErrStale
}
