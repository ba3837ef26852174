// Package shelf is an access method written outside libtp, with its exported names alone.
//
// A shelf is a list of leaves in the order of their keys. Each has a link to the next, and as
// its fence the key at which that next begins. The last has neither. The root is an index
// page of short cuts into the list: its aux is the first leaf, and each entry is a leaf with
// the key at which that begins. Once the root is full, new leaves get no entry, and are
// reached from the nearest before them that has one. So a shelf works at any size, and is
// quick up to some hundreds of leaves.
package shelf

import (
	"bytes"

	"github.com/libtp/libtp/access"
)

// Method is the access method. List it in libtp.Options.Methods.
type Method struct{}

var _ access.Method = Method{}

// Name implements access.Method.
func (Method) Name() string { return "example.com/shelf" }

// Init makes the root, which has to come first, and one leaf for all keys.
func (Method) Init(a *access.Action) error {
	_, root, err := a.New(access.Index, 0)
	if err != nil {
		return err
	}
	first, _, err := a.New(access.Leaf, 0)
	root.SetAux(uint64(first))
	return err
}

// shortCut returns the leaf that comes after n of the root's keys.
func shortCut(f *access.File, root access.View, n int) (access.View, error) {
	if n == 0 {
		return f.Follow(root, access.PageNo(root.Page().Aux()))
	}
	return f.Follow(root, root.Page().Child(n-1))
}

// past reports whether a key belongs to a later leaf.
func past(leaf *access.Page, key []byte) bool {
	return leaf.Link() != 0 && bytes.Compare(key, leaf.Fence()) >= 0
}

// Find implements access.Method. What it reads from a page may be torn, but it uses that
// only in Follow, which checks the page first.
func (Method) Find(f *access.File, key []byte, _ access.View) (access.View, error) {
	root, err := f.Root()
	if err != nil {
		return access.View{}, err
	}
	n, found := root.Page().Search(key)
	if found {
		n++
	}
	leaf, err := shortCut(f, root, n)
	for err == nil && past(leaf.Page(), key) {
		leaf, err = f.Follow(leaf, leaf.Page().Link())
	}
	return leaf, err
}

// Next implements access.Method. Every key has a leaf, so it is never given the zero View.
func (Method) Next(f *access.File, _ []byte, leaf access.View) (access.View, error) {
	if link := leaf.Page().Link(); link != 0 {
		return f.FollowOnce(leaf, link)
	}
	return access.View{}, check(leaf)
}

// check is for a conclusion that neither Follow nor Edit is going to check.
func check(v access.View) error {
	if !v.Valid() {
		return access.ErrStale
	}
	return nil
}

// below counts a page's entries before key, for which empty means the end.
func below(p *access.Page, key []byte) int {
	if len(key) == 0 {
		return p.Len()
	}
	n, _ := p.Search(key)
	return n
}

// Before implements access.Method. Links lead only forward, so it walks toward the key from
// one short cut after another, the nearest first.
func (Method) Before(f *access.File, key []byte) (last access.View, err error) {
	root, err := f.Root()
	if err != nil {
		return last, err
	}
	for n := below(root.Page(), key); n >= 0 && last.No() == 0 && err == nil; n-- {
		var from access.View
		if from, err = shortCut(f, root, n); err == nil {
			last, err = lastBefore(f, from, key)
		}
	}
	return last, err
}

// lastBefore returns the last leaf from the given one on that has a record before key.
func lastBefore(f *access.File, leaf access.View, key []byte) (last access.View, err error) {
	for err == nil {
		p := leaf.Page()
		if below(p, key) > 0 {
			last = leaf
		}
		if p.Link() == 0 || len(key) > 0 && !past(p, key) {
			return last, check(leaf)
		}
		leaf, err = f.Follow(leaf, p.Link())
	}
	return last, err
}
