package btree

import (
	"fmt"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/internal/blink"
)

// A verifier walks the tree depth first, so it meets each level from left to right.
type verifier struct {
	f     *access.File
	visit func(access.View) error
	next  map[int]access.PageNo // for each level, where the last page's link points
}

func (tree) Verify(f *access.File, visit func(access.View) error) error {
	v := verifier{f, visit, map[int]access.PageNo{}}
	return v.subtree(access.Root, -1, nil, nil)
}

// subtree checks the pages under one whose keys must lie in [low, high).
func (v *verifier) subtree(no access.PageNo, level int, low, high []byte) error {
	view, err := v.f.Inspect(no)
	if err == nil {
		err = v.visit(view)
	}
	if err != nil {
		return err
	}
	p := view.Page()
	if flaw := v.flaw(view, level, low, high); flaw != "" {
		return v.f.Corrupt(view, flaw)
	}
	v.next[p.Level()] = p.Link()
	for n := 0; p.Level() > 0 && n <= p.Len(); n++ {
		upper := high
		if n < p.Len() {
			upper = p.Key(n)
		}
		if err := v.subtree(child(p, n), p.Level()-1, low, upper); err != nil {
			return err
		}
		low = upper
	}
	return nil
}

func (v *verifier) flaw(view access.View, level int, low, high []byte) string {
	p, kind := view.Page(), access.Index
	if p.Level() == 0 {
		kind = access.Leaf
	}
	if expected, seen := v.next[p.Level()]; seen && expected != view.No() {
		return fmt.Sprintf("its left sibling links to page %d", expected)
	}
	if p.Kind() != kind || level >= 0 && p.Level() != level {
		return "it is on the wrong level of the tree"
	}
	return blink.Flaw(p, low, high)
}
