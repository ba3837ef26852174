package btree

import (
	"bytes"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/internal/blink"
)

type tree struct{}

// New returns the method.
func New() access.Method { return tree{} }

func (tree) Name() string { return "btree" }

func (tree) String() string { return "a B-tree" }

func (tree) Init(a *access.Action) error {
	_, _, err := a.New(access.Leaf, 0)
	return err
}

// child returns the child of an index page that has n entries before it.
func child(p *access.Page, n int) access.PageNo {
	if n == 0 {
		return access.PageNo(p.Aux())
	}
	return p.Child(n - 1)
}

// down follows the link to a child of an index page.
func down(f *access.File, parent access.View, n int) (access.View, error) {
	level := parent.Page().Level()
	page, err := f.Follow(parent, child(parent.Page(), n))
	if err == nil && page.Page().Level() != level-1 {
		return page, f.Corrupt(page, "it is on the wrong level of the tree")
	}
	return page, err
}

// A path is where a descent ended.
type path struct {
	page   access.View
	parent access.View // zero for the root; stale if the descent moved right
	n      int         // the page is the parent's child(n)
}

// descend returns the page for key on a level, or the root if that is lower.
func descend(f *access.File, key []byte, level int) (at path, err error) {
	at.page, at.parent, at.n, err = search(f, key, level)
	return at, err
}

// search is descend with the path in pieces, which stay in registers.
func search(f *access.File, key []byte, level int) (page, parent access.View, n int, err error) {
	page, err = f.Root()
	for err == nil && page.Page().Level() > level {
		var found bool
		if n, found = page.Page().Search(key); found {
			n++
		}
		parent = page
		page, err = down(f, parent, n)
		// A split changes the parent, so one that stands saves a look at the high key.
		for err == nil && !parent.Valid() && blink.Past(page.Page(), key) {
			page, err = blink.MoveRight(f, page)
		}
	}
	return page, parent, n, err
}

func (tree) Find(f *access.File, key []byte, near access.View) (access.View, error) {
	if near.No() != 0 && near.Page().Link() == 0 {
		return near, nil // a load in order needs no descent
	}
	leaf, _, _, err := search(f, key, 0)
	return leaf, err
}

func (tree) Next(f *access.File, _ []byte, leaf access.View) (access.View, error) {
	return blink.Right(f, leaf, f.FollowOnce)
}

func (tree) Before(f *access.File, key []byte) (access.View, error) {
	for {
		leaf, low, err := descendBelow(f, key)
		if err != nil {
			return access.View{}, err
		}
		if blink.Below(leaf.Page(), key) > 0 {
			return leaf, nil
		}
		bound := bytes.Clone(low.key())
		switch {
		case !leaf.Valid() || low.page.No() != 0 && !low.page.Valid():
			return access.View{}, access.ErrStale
		case low.page.No() == 0:
			return access.View{}, nil
		case len(bound) == 0 || len(key) > 0 && bytes.Compare(bound, key) >= 0:
			return access.View{}, f.Corrupt(low.page, "its keys are out of order")
		}
		key = bound
	}
}

// A lowBound is the index entry that bounds a leaf from below. The first leaf has none.
type lowBound struct {
	page access.View
	i    int
}

func (b lowBound) key() []byte {
	if b.page.No() == 0 {
		return nil
	}
	return b.page.Page().Key(b.i)
}

// descendBelow returns the leaf for the keys just below key. It starts again rather
// than move right, which would lose the bound.
func descendBelow(f *access.File, key []byte) (page access.View, low lowBound, err error) {
	if page, err = f.Root(); err != nil {
		return page, low, err
	}
	for page.Page().Level() > 0 {
		parent, n := page, blink.Below(page.Page(), key)
		if n > 0 {
			low = lowBound{parent, n - 1}
		}
		if page, err = down(f, parent, n); err != nil {
			return page, low, err
		}
		if !parent.Valid() {
			return page, low, access.ErrStale
		}
	}
	return page, low, nil
}
