package btree

import (
	"bytes"

	"github.com/libtp/libtp/access"
)

func (tree) MakeRoom(f *access.File, key []byte, size int) error { return split(f, key, 0, size) }

// split divides the page for key on a level, unless it has size bytes free. If
// something above must change first, it does that instead.
func split(f *access.File, key []byte, level, size int) error {
	at, err := descend(f, key, level)
	if err != nil || at.page.Page().Free() >= size || at.page.Page().Level() != level {
		return err
	}
	if at.parent.No() == 0 {
		return growRoot(f, at.page)
	}
	choose := chooseInLeaf
	if level > 0 {
		choose = chooseInIndex
	}
	separator := bytes.Clone(choose(at.page.Page(), key, size))
	if len(separator) == 0 || !at.page.Valid() {
		return f.Corrupt(at.page, "it is full, and cannot be split")
	}
	if need := access.IndexSize(len(separator)); at.parent.Page().Free() < need {
		return split(f, separator, level+1, need)
	}
	return f.Change(func(a *access.Action) error { return divide(a, at, separator) })
}

func divide(a *access.Action, at path, separator []byte) error {
	left, err := a.Edit(at.page)
	if err != nil {
		return err
	}
	parent, err := a.Edit(at.parent)
	if err != nil {
		return err
	}
	no, right, err := a.New(left.Kind(), left.Level())
	if err != nil {
		return err
	}
	right.SetFence(left.Fence())
	right.SetLink(left.Link())
	stay, _ := left.Search(separator)
	if left.Kind() == access.Index {
		// The separator's own entry moves up, and its child becomes the first.
		right.SetAux(uint64(left.Child(stay)))
		right.Append(left, stay+1, left.Len())
	} else {
		right.Append(left, stay, left.Len())
	}
	left.Remove(stay, left.Len())
	left.SetFence(separator)
	left.SetLink(no)
	parent.InsertChild(at.n, separator, no)
	return nil
}

func growRoot(f *access.File, view access.View) error {
	return f.Change(func(a *access.Action) error {
		root, err := a.Edit(view)
		if err != nil {
			return err
		}
		no, only, err := a.New(root.Kind(), root.Level())
		if err != nil {
			return err
		}
		only.CopyFrom(root)
		root.Reset(access.Index, only.Level()+1)
		root.SetAux(uint64(no))
		return nil
	})
}

// A crowd is a page's entries as they would be with size more bytes for key.
type crowd struct {
	page  *access.Page
	key   []byte
	size  int
	at    int // the key's place
	found bool
}

func crowdOf(p *access.Page, key []byte, size int) crowd {
	at, found := p.Search(key)
	return crowd{p, key, size, at, found}
}

func (c *crowd) len() int {
	if c.found {
		return c.page.Len()
	}
	return c.page.Len() + 1
}

// entry returns a member's key, the room that it takes now, and the room to come.
func (c *crowd) entry(i int) (key []byte, has, needs int) {
	switch {
	case i == c.at && c.found:
		return c.key, c.page.Size(i), c.size
	case i == c.at:
		return c.key, 0, c.size
	case i > c.at && !c.found:
		i--
	}
	return c.page.Key(i), c.page.Size(i), 0
}

// middle returns how many members make up half of the bytes.
func (c *crowd) middle() int {
	half := (access.Capacity - c.page.Free() - len(c.page.Fence()) + c.size) / 2
	for i := range c.len() {
		_, has, needs := c.entry(i)
		if half < (has+needs)/2 {
			return i
		}
		half -= has + needs
	}
	return c.len()
}

// chooseInLeaf returns a separator, or nil. It leaves at least one member on each
// side, so that splitting again and again ends with room for the key.
func chooseInLeaf(p *access.Page, key []byte, size int) []byte {
	c := crowdOf(p, key, size)
	stay := c.middle()
	if !c.found && p.Ascending(c.at) {
		stay = max(c.at+1, stay) // as a run in mid-page goes on, it comes to the page's end
	}
	stay = max(min(stay, c.len()-1), 1)
	used := 0
	for i := range stay {
		_, has, _ := c.entry(i)
		used += has
	}
	for ; stay > 0 && stay < c.len(); stay-- {
		last, has, _ := c.entry(stay - 1)
		first, _, _ := c.entry(stay)
		if separator := shortestAbove(last, first); used+len(separator) <= access.Capacity {
			return separator
		}
		used -= has
	}
	return nil
}

// shortestAbove returns the shortest start of high that comes after low.
func shortestAbove(low, high []byte) []byte {
	for i := range high {
		if i == len(low) || low[i] != high[i] {
			return high[:i+1]
		}
	}
	return nil
}

// chooseInIndex returns the key of the entry that moves up, or nil. As a high key it
// takes less room than its entry did.
func chooseInIndex(p *access.Page, key []byte, size int) []byte {
	c := crowdOf(p, key, size)
	up := c.middle()
	if c.at == p.Len() && p.Ascending(c.at) {
		up = c.at
	}
	if up = min(up, p.Len()-1); up < 0 {
		return nil
	}
	return p.Key(up)
}
