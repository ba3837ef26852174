package hash

import (
	"bytes"
	"errors"
	"math"
	"math/bits"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/internal/blink"
	"github.com/libtp/libtp/access/internal/directory"
)

func (table) MakeRoom(f *access.File, key []byte, size int) error {
	page, _, err := walk(f, key)
	if err != nil || page.Page().Free() >= size {
		return err
	}
	separator, mixed := futureBound(page.Page(), key)
	if !mixed || !fits(page.Page(), separator) {
		separator = blink.LeafSeparator(page.Page(), key, size)
	}
	// More buckets would not spread the values of a single key.
	if err := overflow(f, page, separator); err != nil || !mixed {
		return err
	}
	return addBucket(f)
}

// overflow gives a page a right sibling in the same bucket.
func overflow(f *access.File, page access.View, separator []byte) error {
	if separator = bytes.Clone(separator); len(separator) == 0 {
		return f.Corrupt(page, "it is full, and cannot be split")
	}
	return f.Change(func(a *access.Action) error {
		_, _, err := divide(a, page, separator)
		return err
	})
}

// futureBound returns the earliest bound of a bucket that falls among a page's keys and
// one more, unless all have the same hash.
func futureBound(p *access.Page, key []byte) (bound []byte, mixed bool) {
	low, high := min(hashOf(p.Key(0)), hashOf(key)), max(hashOf(p.Key(p.Len()-1)), hashOf(key))
	if low >= high {
		return nil, false
	}
	return startOf(high &^ (1<<(bits.Len32(low^high)-1) - 1)), true
}

// fits reports whether the part of a page before a separator has room for it as a high key.
func fits(p *access.Page, separator []byte) bool {
	return blink.Below(p, separator) < p.Len() || p.Free()+len(p.Fence()) >= len(separator)
}

func divide(a *access.Action, page access.View, separator []byte) (access.PageNo, *access.Page, error) {
	left, err := a.Edit(page)
	if err != nil {
		return 0, nil, err
	}
	no, right, err := blink.Divide(a, left, separator)
	if err == nil {
		right.SetAux(unlisted)
	}
	return no, right, err
}

// addBucket adds the next bucket, and tries again if a page changes under it. Its caller
// would not come back, having got the room that it wanted.
func addBucket(f *access.File) error {
	const attempts = 8
	for range attempts {
		if done, err := tryToAddBucket(f); done || err != nil && !errors.Is(err, access.ErrStale) {
			return err
		}
	}
	return nil
}

func tryToAddBucket(f *access.File) (done bool, err error) {
	root, err := directory.Open(f)
	if err != nil || root.Limit > math.MaxUint32 {
		return err == nil, err
	}
	route, err := root.Route(root.Limit)
	if err != nil {
		return false, err
	}
	if !route.Paved() {
		return false, f.Change(route.Pave)
	}
	bound := startOf(bits.Reverse32(uint32(root.Limit)))
	page, left, err := walk(f, bound)
	if err != nil {
		return false, err
	}
	waiting := left.No() != 0 && bytes.Equal(left.Page().Fence(), bound)
	if left.No() != 0 && !left.Valid() {
		return false, access.ErrStale
	}
	if p := page.Page(); !waiting && !fits(p, bound) {
		return false, overflow(f, page, blink.LeafSeparator(p, p.Key(p.Len()-1), 0))
	}
	err = f.Change(func(a *access.Action) error {
		no, first := page.No(), (*access.Page)(nil)
		if waiting {
			first, err = a.Edit(page)
		} else {
			no, first, err = divide(a, page, bound)
		}
		if err != nil {
			return err
		}
		return route.Enter(a, no, first)
	})
	return err == nil, err
}

// Tidy merges a sparse page with a neighbour in its bucket.
func (table) Tidy(f *access.File, key []byte) error {
	page, left, err := walk(f, key)
	if err != nil || !blink.Sparse(page.Page()) {
		return err
	}
	if left.No() != 0 && mergeable(left, page) {
		return merge(f, left, page)
	}
	right, err := blink.Right(f, page, f.Follow)
	if err != nil || right.No() == 0 || !mergeable(page, right) {
		return err
	}
	return merge(f, page, right)
}

func mergeable(left, right access.View) bool {
	return right.Page().Aux() == unlisted && blink.WorthMerging(left.Page(), right.Page(), 0)
}

func merge(f *access.File, leftView, rightView access.View) error {
	return f.Change(func(a *access.Action) error {
		left, err := a.Edit(leftView)
		if err != nil {
			return err
		}
		right, err := a.Edit(rightView)
		if err != nil {
			return err
		}
		blink.Absorb(left, right)
		return a.Free(rightView)
	})
}
