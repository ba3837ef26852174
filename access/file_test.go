package access_test

import (
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

// The private copy of the root stands for a reader that has checked the root, and is then
// held up on its way to the page. Only that copy's never changing makes the error ErrCorrupt.
func TestALinkDoesNotLeadToALaterPageOfTheSameNumber(t *testing.T) {
	withScratch(t, func(s scratch) {
		first := s.attach()
		before, err := s.Inspect(access.Root)
		s.want(err, nil)
		follow := func() error {
			_, err := s.Follow(before, first.No())
			return err
		}
		s.want(follow(), nil)
		s.detach(first)
		s.want(follow(), libtp.ErrCorrupt)
		second := s.attach()
		if second.No() != first.No() {
			s.t.Errorf("page %d was free, and page %d has been used", first.No(), second.No())
		}
		s.want(follow(), libtp.ErrCorrupt)
		s.detach(second)
	})
}
