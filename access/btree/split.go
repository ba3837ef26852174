package btree

import (
	"bytes"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/internal/blink"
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
	choose := blink.LeafSeparator
	if level > 0 {
		choose = blink.IndexSeparator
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
	no, right, err := blink.Divide(a, left, separator)
	if err != nil {
		return err
	}
	if right.Kind() == access.Index {
		// The separator's own entry moves up, and its child becomes the first.
		right.SetAux(uint64(right.Child(0)))
		right.Remove(0, 1)
	}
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
