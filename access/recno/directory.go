package recno

import (
	"encoding/binary"

	"github.com/libtp/libtp/access"
)

const (
	fanout = access.Capacity / 4
	// maxLevel is enough for every number, with two records to a leaf.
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

// openRoot returns the root, its level, and the limit of the leaves' indexes.
func openRoot(f *access.File) (root access.View, level int, limit uint64, err error) {
	if root, err = f.Root(); err != nil {
		return root, 0, 0, err
	}
	level, limit = root.Page().Level(), root.Page().Aux()
	if level < 1 || level > maxLevel || limit > span[level] || !root.Valid() {
		err = f.Corrupt(root, "it is not the root of a recno table")
	}
	return root, level, limit, err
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

// A route is the pages that lead to a leaf, by level, as far as they exist.
type route [maxLevel + 1]access.View

func (r *route) walk(f *access.File, index uint64) error {
	root, level, _, err := openRoot(f)
	if err != nil {
		return err
	}
	if r[level] = root; index >= span[level] {
		return nil
	}
	for ; level > 0 && r[level].No() != 0 && err == nil; level-- {
		r[level-1], err = enter(f, r[level], level, index, false)
	}
	return err
}

// lowest returns the level of the last page on the route.
func (r *route) lowest() (level int) {
	for r[level].No() == 0 {
		level++
	}
	return level
}

type direction bool

const forward, backward direction = true, false

// nearest returns the first leaf from an index on in a direction, or the zero View.
func nearest(f *access.File, index uint64, d direction) (access.View, error) {
	root, level, limit, err := openRoot(f)
	if err != nil || limit == 0 || d == forward && index >= limit {
		return access.View{}, err
	}
	return nearestUnder(f, root, level, min(index, limit-1), d)
}

func nearestUnder(f *access.File, directory access.View, level int, index uint64, d direction) (access.View, error) {
	width := span[level-1]
	for i := entryFor(index, level); ; {
		if entry(directory.Page(), i) != 0 {
			page, err := enter(f, directory, level, index, d == forward)
			if err == nil && level > 1 && page.No() != 0 {
				page, err = nearestUnder(f, page, level-1, index, d)
			}
			if err != nil || page.No() != 0 {
				return page, err
			}
		}
		start := index - index%width
		if d == forward {
			i, index = i+1, start+width
		} else {
			i, index = i-1, start-1
		}
		if i >= fanout || d == forward && index < start {
			break
		}
	}
	if !directory.Valid() {
		return access.View{}, access.ErrStale
	}
	return access.View{}, nil
}

// MakeRoom adds the first page that is missing on the way to the key's leaf.
func (m *fixed) MakeRoom(f *access.File, key []byte, size int) error {
	var r route
	index := m.indexOf(key)
	if err := r.walk(f, index); err != nil {
		return err
	}
	level := r.lowest()
	if level == 0 {
		if r[0].Page().Free() < size {
			return f.Corrupt(r[0], "it lacks room for its own records")
		}
		return nil
	}
	root := r[level]
	for _, page := range r[level:] {
		if page.No() != 0 {
			root = page
		}
	}
	return f.Change(func(a *access.Action) error {
		if r[level] == root && index >= span[level] {
			return growRoot(a, root)
		}
		return addPage(a, root, r[level], index)
	})
}

func growRoot(a *access.Action, view access.View) error {
	root, err := a.Edit(view)
	if err != nil {
		return err
	}
	level, limit, first := root.Level(), root.Aux(), access.PageNo(0)
	if !empty(root) {
		var below *access.Page
		if first, below, err = a.New(access.Raw, level); err != nil {
			return err
		}
		*below.Data() = *root.Data()
	}
	root.Reset(access.Raw, level+1)
	root.SetAux(limit)
	setEntry(root, 0, first)
	return nil
}

func addPage(a *access.Action, rootView, view access.View, index uint64) error {
	root, err := a.Edit(rootView)
	if err != nil {
		return err
	}
	directory, err := a.Edit(view)
	if err != nil {
		return err
	}
	level, kind := directory.Level(), access.Raw
	if level == 1 {
		kind = access.Leaf
	}
	no, page, err := a.New(kind, level-1)
	if err != nil {
		return err
	}
	if level == 1 {
		page.SetAux(index)
		root.SetAux(max(root.Aux(), index+1))
	}
	setEntry(directory, entryFor(index, level), no)
	return nil
}

func empty(p *access.Page) bool {
	if p.Kind() == access.Leaf {
		return p.Len() == 0
	}
	return *p.Data() == [access.Capacity]byte{}
}

// Tidy frees the key's leaf if it is empty, and the directories that this empties.
func (m *fixed) Tidy(f *access.File, key []byte) error {
	for index := m.indexOf(key); ; {
		var r route
		if err := r.walk(f, index); err != nil {
			return err
		}
		level := r.lowest()
		if r[level].No() == access.Root || !empty(r[level].Page()) {
			return nil
		}
		err := f.Change(func(a *access.Action) error {
			directory, err := a.Edit(r[level+1])
			if err != nil {
				return err
			}
			setEntry(directory, entryFor(index, level+1), 0)
			return a.Free(r[level])
		})
		if err != nil {
			return err
		}
	}
}
