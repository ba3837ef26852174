package access_test

import (
	"cmp"
	"errors"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

// Fixed recno makes a leaf and then edits the directory, which purge may just have freed.
func TestAViewOfAFreedPageIsStaleInTheActionThatReusesIt(t *testing.T) {
	errEdited := errors.New("the new page has been handed out for the old")
	withScratch(t, func(s scratch) {
		freed := s.attach()
		s.detach(freed)
		s.want(s.Change(func(a *access.Action) error {
			no, _, err := a.New(access.Leaf, 0)
			if err != nil || no != freed.No() {
				return cmp.Or(err, errors.New("the free page has not been reused"))
			}
			_, err = a.Edit(freed)
			return cmp.Or(err, errEdited)
		}), access.ErrStale)
	})
}

func TestAnOldViewIsStaleInAnActionThatHasANewOne(t *testing.T) {
	withScratch(t, func(s scratch) {
		old := s.root()
		s.detach(s.attach())
		fresh := s.root()
		s.want(s.Change(func(a *access.Action) error {
			for range 2 {
				_, err := a.Edit(fresh)
				s.want(err, nil)
			}
			_, err := a.Edit(old)
			return err
		}), access.ErrStale)
	})
}

func TestAnActionRefusesTheZeroView(t *testing.T) {
	withScratch(t, func(s scratch) {
		s.want(s.Change(func(a *access.Action) error { return a.Free(access.View{}) }), libtp.ErrInvalid)
	})
}
