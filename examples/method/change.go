package shelf

import (
	"bytes"

	"github.com/libtp/libtp/access"
)

// MakeRoom divides the key's leaf in two. If that is not enough, it is called again.
func (m Method) MakeRoom(f *access.File, key []byte, size int) error {
	rootView, err := f.Root()
	if err != nil {
		return err
	}
	leaf, err := m.Find(f, key, access.View{})
	if err != nil || leaf.Page().Free() >= size {
		return err
	}
	return f.Change(func(a *access.Action) error {
		left, err := a.Edit(leaf) // ErrStale if it has changed since it was viewed
		if err != nil {
			return err
		}
		root, err := a.Edit(rootView)
		if err != nil {
			return err
		}
		no, right, err := a.New(access.Leaf, 0)
		if err != nil {
			return err
		}
		bound := boundFor(left, key)
		stay, _ := left.Search(bound)
		right.SetFence(left.Fence())
		right.SetLink(left.Link())
		right.Append(left, stay, left.Len())
		left.Remove(stay, left.Len())
		left.SetFence(bound)
		left.SetLink(no)
		if root.Free() >= access.IndexSize(len(bound)) {
			at, _ := root.Search(bound)
			root.InsertChild(at, bound, no)
		}
		return nil
	})
}

// boundFor returns where to divide a leaf. As a fence it fits: it is the key of a record that
// leaves, or else stands beside a single record, and a page has room for any two such.
func boundFor(leaf *access.Page, key []byte) []byte {
	bound := leaf.Key(leaf.Len() / 2)
	if leaf.Len() == 1 && bytes.Compare(key, bound) > 0 {
		bound = key
	}
	return bytes.Clone(bound)
}

// Tidy moves the next leaf into one that has become empty, and frees the page that it had.
func (m Method) Tidy(f *access.File, key []byte) error {
	rootView, err := f.Root()
	if err != nil {
		return err
	}
	leaf, err := m.Find(f, key, access.View{})
	if err != nil || leaf.Page().Len() > 0 {
		return err
	}
	next, err := m.Next(f, key, leaf)
	if err != nil || next.No() == 0 {
		return err
	}
	return f.Change(func(a *access.Action) error {
		left, err := a.Edit(leaf)
		if err != nil {
			return err
		}
		right, err := a.Edit(next)
		if err != nil {
			return err
		}
		root, err := a.Edit(rootView)
		if err != nil {
			return err
		}
		if at, listed := root.Search(left.Fence()); listed {
			root.Remove(at, at+1)
		}
		left.CopyFrom(right)
		return a.Free(next)
	})
}
