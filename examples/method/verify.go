package shelf

import (
	"bytes"

	"github.com/libtp/libtp/access"
)

// Verify walks the list, and ticks off the root's entries on the way. Visit refuses a page
// that it has seen, so a damaged link cannot lead round in a circle.
func (Method) Verify(f *access.File, visit func(access.View) error) error {
	inspect := func(no access.PageNo) (access.View, error) {
		v, err := f.Inspect(no)
		if err != nil {
			return v, err
		}
		return v, visit(v)
	}
	rootView, err := inspect(access.Root)
	if err != nil {
		return err
	}
	root, listed := rootView.Page(), 0
	var low []byte
	for no := access.PageNo(root.Aux()); no != 0; {
		leaf, err := inspect(no)
		if err != nil {
			return err
		}
		p := leaf.Page()
		switch {
		case p.Kind() != access.Leaf:
			return f.Corrupt(leaf, "it is not a leaf")
		case past(p, low):
			return f.Corrupt(leaf, "it ends before it begins")
		case p.Len() > 0 && (bytes.Compare(p.Key(0), low) < 0 || past(p, p.Key(p.Len()-1))):
			return f.Corrupt(leaf, "it has a key outside its bounds")
		case listed < root.Len() && root.Child(listed) == no && bytes.Equal(root.Key(listed), low):
			listed++
		}
		no, low = p.Link(), p.Fence()
	}
	if listed < root.Len() {
		return f.Corrupt(rootView, "an entry is not where a leaf begins")
	}
	return nil
}
