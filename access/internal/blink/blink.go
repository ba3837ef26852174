// Package blink works on a level of a B-link tree: pages in the order of their keys,
// each with a high key as its fence and a link to its right sibling. The last has
// neither. The B-tree is several such levels, and a hash table is one.
package blink

import (
	"bytes"

	"github.com/libtp/libtp/access"
)

// Past reports whether key belongs to the right of a page.
func Past(p *access.Page, key []byte) bool {
	high := p.Fence()
	return len(high) > 0 && bytes.Compare(key, high) >= 0
}

// Right returns a page's right sibling, or the zero View. High keys must ascend, so that
// damage cannot lead round in a circle.
func Right(f *access.File, page access.View, follow func(access.View, access.PageNo) (access.View, error)) (access.View, error) {
	level, link := page.Page().Level(), page.Page().Link()
	if link == 0 {
		if !page.Valid() {
			return access.View{}, access.ErrStale
		}
		return access.View{}, nil
	}
	next, err := follow(page, link)
	if err != nil {
		return next, err
	}
	// The link was true when it was followed. The page may have been evicted since, even to make
	// room for its sibling, and a long walk must not start again for that.
	p := next.Page()
	if p.Level() != level || (p.Link() == 0) != (len(p.Fence()) == 0) || Past(p, page.Page().Fence()) && page.Valid() {
		return next, f.Corrupt(next, "it does not continue its left sibling")
	}
	return next, nil
}

// MoveRight is Right from a page that some key is Past, and that must have a sibling.
func MoveRight(f *access.File, page access.View) (access.View, error) {
	next, err := Right(f, page, f.Follow)
	if err == nil && next.No() == 0 {
		err = f.Corrupt(page, "it has a high key, and no right sibling")
	}
	return next, err
}

// Below counts a page's entries before key, for which empty means the end.
func Below(p *access.Page, key []byte) int {
	if len(key) == 0 {
		return p.Len()
	}
	n, _ := p.Search(key)
	return n
}

// Divide moves the entries of a page from a separator on to a new right sibling.
func Divide(a *access.Action, left *access.Page, separator []byte) (access.PageNo, *access.Page, error) {
	no, right, err := a.New(left.Kind(), left.Level())
	if err != nil {
		return 0, nil, err
	}
	right.SetFence(left.Fence())
	right.SetLink(left.Link())
	stay, _ := left.Search(separator)
	right.Append(left, stay, left.Len())
	left.Remove(stay, left.Len())
	left.SetFence(separator)
	left.SetLink(no)
	return no, right, nil
}

// Absorb is the inverse of Divide. The caller frees the right page.
func Absorb(left, right *access.Page) {
	left.SetFence(nil)
	left.Append(right, 0, right.Len())
	left.SetFence(right.Fence())
	left.SetLink(right.Link())
}

// Payload returns the room that a page's entries take.
func Payload(p *access.Page) int { return access.Capacity - p.Free() - len(p.Fence()) }

// Sparse reports whether a page is empty enough to be merged.
func Sparse(p *access.Page) bool { return Payload(p) <= access.Capacity/4 }

// WorthMerging reports whether two siblings and extra bytes make a page that is not about
// to split again or, if one is empty, any page at all.
func WorthMerging(left, right *access.Page, extra int) bool {
	size := Payload(left) + Payload(right) + len(right.Fence()) + extra
	return size <= access.Capacity*3/4 || size <= access.Capacity && (left.Len() == 0 || right.Len() == 0)
}

// Flaw says how a page fails to hold just the keys in [low, high), or returns "".
func Flaw(p *access.Page, low, high []byte) string {
	switch {
	case !bytes.Equal(p.Fence(), high):
		return "its high key is not its parent's bound"
	case (p.Link() == 0) != (len(high) == 0):
		return "its link does not go with its high key"
	case len(high) > 0 && bytes.Compare(low, high) >= 0:
		return "its high key is not above its left sibling's"
	case p.Len() > 0 && (bytes.Compare(p.Key(0), low) < 0 || Past(p, p.Key(p.Len()-1))):
		return "it has a key outside its bounds"
	}
	return ""
}
