package directory

import "github.com/libtp/libtp/access"

// Init makes the root of a directory, and returns it.
func Init(a *access.Action) (*access.Page, error) {
	_, root, err := a.New(access.Raw, 1)
	return root, err
}

// SetFirst gives a root that Init has just made the leaf with index 0.
func SetFirst(root *access.Page, leaf access.PageNo) {
	setEntry(root, 0, leaf)
	root.SetAux(1)
}

// A Route is the pages that lead to the leaf with an index, as far as they exist.
type Route struct {
	root  Root
	index uint64
	pages [maxLevel + 1]access.View // by level
	level int                       // of the last
}

// Route returns the route to an index.
func (r *Root) Route(index uint64) (*Route, error) {
	t := &Route{root: *r, index: index, level: r.level}
	for t.pages[t.level] = r.view; t.level > 0 && index < span[r.level]; t.level-- {
		page, err := enter(r.f, t.pages[t.level], t.level, index, false)
		if err != nil || page.No() == 0 {
			return t, err
		}
		t.pages[t.level-1] = page
	}
	if t.level == 0 && index >= r.Limit {
		return t, r.f.Corrupt(r.view, "it has a leaf beyond its limit")
	}
	return t, nil
}

// Leaf returns the leaf, or the zero View.
func (t *Route) Leaf() access.View { return t.pages[0] }

// Paved reports whether all the directories on the way exist.
func (t *Route) Paved() bool { return t.level <= 1 && t.index < span[t.root.level] }

// Pave adds the first directory that is missing.
func (t *Route) Pave(a *access.Action) error {
	last, err := a.Edit(t.pages[t.level])
	if err != nil {
		return err
	}
	if t.index < span[t.root.level] {
		no, _, err := a.New(access.Raw, t.level-1)
		setEntry(last, entryFor(t.index, t.level), no)
		return err
	}
	// The root stays where it is, and its entries move down.
	var first access.PageNo
	if !empty(last) {
		var below *access.Page
		if first, below, err = a.New(access.Raw, t.level); err != nil {
			return err
		}
		*below.Data() = *last.Data()
	}
	last.Reset(access.Raw, t.level+1)
	last.SetAux(t.root.Limit)
	setEntry(last, 0, first)
	return nil
}

// Enter makes a page the leaf at the end of a paved route that has none.
func (t *Route) Enter(a *access.Action, no access.PageNo, leaf *access.Page) error {
	root, err := a.Edit(t.root.view)
	if err != nil {
		return err
	}
	last, err := a.Edit(t.pages[1])
	if err != nil {
		return err
	}
	leaf.SetAux(t.index)
	root.SetAux(max(t.root.Limit, t.index+1))
	setEntry(last, entryFor(t.index, 1), no)
	return nil
}

// DeadEnd reports whether the route's last page is empty, and not the root.
func (t *Route) DeadEnd() bool { return t.level != t.root.level && empty(t.pages[t.level].Page()) }

// Prune frees a dead end.
func (t *Route) Prune(a *access.Action) error {
	above, err := a.Edit(t.pages[t.level+1])
	if err != nil {
		return err
	}
	setEntry(above, entryFor(t.index, t.level+1), 0)
	return a.Free(t.pages[t.level])
}

func empty(p *access.Page) bool {
	if p.Kind() == access.Leaf {
		return p.Len() == 0
	}
	return *p.Data() == [access.Capacity]byte{}
}
