package access_test

import (
	"errors"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
)

// A probe is a B-tree that lets a test into the engine. Its hooks are for one goroutine.
type probe struct {
	access.Method
	// onFind runs once, as the next leaf is sought.
	onFind func(*access.File)
	// noRoom, unless it is nil, is what MakeRoom fails with.
	noRoom error
}

func newProbe() *probe { return &probe{Method: libtp.BTree()} }

func (*probe) Name() string { return "probe" }

func (m *probe) Find(f *access.File, key []byte, near access.View) (access.View, error) {
	if hook := m.onFind; hook != nil {
		m.onFind = nil
		hook(f)
	}
	return m.Method.Find(f, key, near)
}

func (m *probe) MakeRoom(f *access.File, key []byte, size int) error {
	if m.noRoom != nil {
		return m.noRoom
	}
	return m.Method.MakeRoom(f, key, size)
}

// A scratch is the file of an empty table. Its root is a leaf, whose aux word the B-tree does
// not use, so that can be the link to a page of the test's.
type scratch struct {
	*access.File
	t *testing.T
}

// withScratch runs fn inside the engine, with a log and without. So fn must not stop the test.
func withScratch(t *testing.T, fn func(scratch)) {
	t.Parallel()
	for name, unprotected := range map[string]bool{"protected": false, "unprotected": true} {
		t.Run(name, func(t *testing.T) {
			m := newProbe()
			env := envtest.New(t, &libtp.Options{Unprotected: unprotected, Methods: []libtp.Method{m}})
			table := envtest.Table(t, env, "t", m)
			m.onFind = func(f *access.File) { fn(scratch{f, t}) }
			envtest.Update(t, env, func(tx *libtp.Tx) error { return table.Delete(tx, nil) })
			if m.onFind != nil {
				t.Error("the method was never called")
			}
		})
	}
}

func (s scratch) want(err, want error) {
	s.t.Helper()
	if !errors.Is(err, want) {
		s.t.Errorf("got %v, want %v", err, want)
	}
}

func (s scratch) root() access.View {
	root, err := s.Root()
	s.want(err, nil)
	return root
}

// relink sets the root's link to what fn returns, in one action with it.
func (s scratch) relink(fn func(*access.Action) (access.PageNo, error)) {
	view := s.root()
	s.want(s.Change(func(a *access.Action) error {
		root, err := a.Edit(view)
		if err != nil {
			return err
		}
		no, err := fn(a)
		root.SetAux(uint64(no))
		return err
	}), nil)
}

func (s scratch) attach() access.View {
	s.relink(func(a *access.Action) (access.PageNo, error) {
		no, _, err := a.New(access.Raw, 0)
		return no, err
	})
	root := s.root()
	page, err := s.Follow(root, access.PageNo(root.Page().Aux()))
	s.want(err, nil)
	return page
}

func (s scratch) detach(page access.View) {
	s.relink(func(a *access.Action) (access.PageNo, error) { return 0, a.Free(page) })
}
