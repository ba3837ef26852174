package btree

import (
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/internal/blink"
)

func (tree) Tidy(f *access.File, key []byte) error {
	for level := 0; ; {
		at, err := descend(f, key, level)
		if err != nil {
			return err
		}
		p := at.page.Page()
		if at.parent.No() == 0 {
			if p.Level() == 0 || p.Len() > 0 {
				return nil
			}
			err, level = shrinkRoot(f, at.page), 0
		} else if !blink.Sparse(p) {
			return nil
		} else {
			var merged bool
			if merged, err = mergeWithSibling(f, at); !merged {
				level++
			} else if level > 0 {
				level-- // children that were apart are siblings now
			}
		}
		if err != nil {
			return err
		}
	}
}

func mergeWithSibling(f *access.File, at path) (merged bool, err error) {
	for _, n := range [...]int{at.n - 1, at.n + 1} {
		if n < 0 || n > at.parent.Page().Len() {
			continue
		}
		sibling, err := down(f, at.parent, n)
		if err != nil {
			return false, err
		}
		left, right := at.page, sibling
		if n < at.n {
			left, right = sibling, at.page
		}
		separator := 0 // which comes down between two index pages
		if left.Page().Kind() == access.Index {
			separator = access.IndexSize(len(left.Page().Fence()))
		}
		if blink.WorthMerging(left.Page(), right.Page(), separator) {
			return true, f.Change(func(a *access.Action) error { return merge(a, at.parent, min(n, at.n), left, right) })
		}
	}
	return false, nil
}

// merge moves all of a page into its left sibling. The parent's entry i divides them.
func merge(a *access.Action, parentView access.View, i int, leftView, rightView access.View) error {
	left, err := a.Edit(leftView)
	if err != nil {
		return err
	}
	right, err := a.Edit(rightView)
	if err != nil {
		return err
	}
	parent, err := a.Edit(parentView)
	if err != nil {
		return err
	}
	if left.Kind() == access.Index {
		left.SetFence(nil)
		left.InsertChild(left.Len(), parent.Key(i), child(right, 0))
	}
	blink.Absorb(left, right)
	parent.Remove(i, i+1)
	return a.Free(rightView)
}

// shrinkRoot replaces a root that has one child by that child.
func shrinkRoot(f *access.File, view access.View) error {
	onlyView, err := down(f, view, 0)
	if err != nil {
		return err
	}
	return f.Change(func(a *access.Action) error {
		root, err := a.Edit(view)
		if err != nil {
			return err
		}
		only, err := a.Edit(onlyView)
		if err != nil {
			return err
		}
		root.CopyFrom(only)
		return a.Free(onlyView)
	})
}
