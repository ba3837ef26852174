// Package directory maps the index of a leaf to its page, by arithmetic, as an inode
// does a block.
//
// A directory is a raw page of page numbers, and its level is how many steps it is above
// the leaves. The table's root is one, and its aux is one more than the highest index
// that has had a leaf. A leaf's aux is its index.
package directory

import (
	"encoding/binary"

	"github.com/libtp/libtp/access"
)

const (
	fanout = access.Capacity / 4
	// maxLevel is enough for any index.
	maxLevel = 6
)

// span is how many leaves a page on each level covers.
var span = [maxLevel + 1]uint64{
	1, fanout, fanout * fanout, fanout * fanout * fanout, fanout * fanout * fanout * fanout,
	fanout * fanout * fanout * fanout * fanout, ^uint64(0),
}

func entry(directory *access.Page, i uint64) access.PageNo {
	return access.PageNo(binary.LittleEndian.Uint32(directory.Data()[i*4:]))
}

func setEntry(directory *access.Page, i uint64, no access.PageNo) {
	binary.LittleEndian.PutUint32(directory.Data()[i*4:], uint32(no))
}

// entryFor returns which entry of a directory on a level leads to a leaf.
func entryFor(index uint64, level int) uint64 {
	if level == 1 {
		return index % fanout
	}
	return index / span[level-1] % fanout
}

// A Root is the top of a directory, as it was at one moment.
type Root struct {
	f     *access.File
	view  access.View
	level int
	// Limit is above the index of every leaf.
	Limit uint64
}

// Open reads the root.
func Open(f *access.File) (r Root, err error) {
	if r.view, err = f.Root(); err != nil {
		return r, err
	}
	r.f, r.level, r.Limit = f, r.view.Page().Level(), r.view.Page().Aux()
	if r.level < 1 || r.level > maxLevel || r.Limit > span[r.level] || !r.view.Valid() {
		err = f.Corrupt(r.view, "it is not the root of a directory")
	}
	return r, err
}

// enter follows an entry of a directory on a level, toward the leaf with an index.
func enter(f *access.File, directory access.View, level int, index uint64, scanning bool) (page access.View, err error) {
	no := entry(directory.Page(), entryFor(index, level))
	switch {
	case no == 0 && !directory.Valid():
		return page, access.ErrStale
	case no == 0:
		return page, nil
	case scanning && level == 1:
		page, err = f.FollowOnce(directory, no)
	default:
		page, err = f.Follow(directory, no)
	}
	if err == nil && (page.Page().Level() != level-1 || level == 1 && page.Page().Aux() != index) {
		err = f.Corrupt(page, "it is not the page that its directory has it for")
	}
	return page, err
}

// Leaf returns the leaf with an index, or the zero View.
func (r *Root) Leaf(index uint64) (page access.View, err error) {
	if index >= r.Limit {
		return page, nil
	}
	page = r.view
	for level := r.level; level > 0 && page.No() != 0 && err == nil; level-- {
		page, err = enter(r.f, page, level, index, false)
	}
	return page, err
}

// After returns the first leaf whose index is at least the given one, or the zero View.
func (r *Root) After(index uint64) (access.View, error) {
	if index >= r.Limit {
		return access.View{}, nil
	}
	return nearest(r.f, r.view, r.level, index, true)
}

// Before returns the last leaf whose index is at most the given one, or the zero View.
func (r *Root) Before(index uint64) (access.View, error) {
	if r.Limit == 0 {
		return access.View{}, nil
	}
	return nearest(r.f, r.view, r.level, min(index, r.Limit-1), false)
}

func nearest(f *access.File, directory access.View, level int, index uint64, forward bool) (access.View, error) {
	first, step, width := entryFor(index, level), uint64(1), span[level-1]
	if !forward {
		step = -step
	}
	for i := first; i < fanout; i += step {
		if entry(directory.Page(), i) == 0 {
			continue
		}
		at := index
		if i != first {
			if at = index - index%width + (i-first)*width; !forward {
				at += width - 1
			}
		}
		page, err := enter(f, directory, level, at, forward)
		if err == nil && level > 1 && page.No() != 0 {
			page, err = nearest(f, page, level-1, at, forward)
		}
		if err != nil || page.No() != 0 {
			return page, err
		}
	}
	if !directory.Valid() {
		return access.View{}, access.ErrStale
	}
	return access.View{}, nil
}

// Verify checks the directories, and shows visit each of them. It shows leaf the page for
// each index, in order, which is left to visit it.
func Verify(f *access.File, visit func(access.View) error, leaf func(index uint64, page access.View) error) error {
	root, err := f.Inspect(access.Root)
	if err != nil {
		return err
	}
	var verify func(view access.View, level int, first uint64) error
	verify = func(view access.View, level int, first uint64) error {
		p := view.Page()
		if level == 0 {
			if p.Kind() != access.Leaf || p.Level() != 0 || p.Aux() != first || first >= root.Page().Aux() {
				return f.Corrupt(view, "it is not the leaf that its directory has it for")
			}
			return leaf(first, view)
		}
		if p.Kind() != access.Raw || p.Level() != level || level > maxLevel {
			return f.Corrupt(view, "it is not a directory of the right level")
		}
		err := visit(view)
		for i := uint64(0); i < fanout && err == nil; i++ {
			if entry(p, i) != 0 {
				var below access.View
				if below, err = f.Inspect(entry(p, i)); err == nil {
					err = verify(below, level-1, first+i*span[level-1])
				}
			}
		}
		return err
	}
	return verify(root, max(root.Page().Level(), 1), 0)
}
