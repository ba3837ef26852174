package hash

import (
	"bytes"
	"math/bits"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/internal/blink"
	"github.com/libtp/libtp/access/internal/directory"
)

func (table) Verify(f *access.File, visit func(access.View) error) error {
	var firstPages []access.PageNo // by bucket
	err := directory.Verify(f, visit, func(bucket uint64, page access.View) error {
		if bucket != uint64(len(firstPages)) {
			return f.Corrupt(page, "the bucket before this one has no page")
		}
		firstPages = append(firstPages, page.No())
		return nil
	})
	if err != nil {
		return err
	}
	root, err := f.Inspect(access.Root)
	if err != nil {
		return err
	}
	if len(firstPages) == 0 || uint64(len(firstPages)) != root.Page().Aux() {
		return f.Corrupt(root, "a bucket has no page")
	}
	listed, err := verifyList(f, firstPages, visit)
	if err == nil && listed != len(firstPages) {
		err = f.Corrupt(root, "a bucket's page is not in the list of pages")
	}
	return err
}

// verifyList walks the list of all pages, and counts those that begin a bucket.
func verifyList(f *access.File, firstPages []access.PageNo, visit func(access.View) error) (listed int, err error) {
	var low []byte
	for no := firstPages[0]; no != 0; {
		page, err := f.Inspect(no)
		if err == nil {
			err = visit(page)
		}
		if err != nil {
			return 0, err
		}
		p := page.Page()
		flaw := blink.Flaw(p, low, p.Fence())
		if bucket := p.Aux(); bucket != unlisted {
			listed++
			if bucket >= uint64(len(firstPages)) || firstPages[bucket] != no ||
				bucket > 0 && !bytes.Equal(low, startOf(bits.Reverse32(uint32(bucket)))) {
				flaw = "it does not begin the bucket that it says"
			}
		}
		if p.Kind() != access.Leaf {
			flaw = "it is not a leaf"
		}
		if flaw != "" {
			return 0, f.Corrupt(page, flaw)
		}
		no, low = p.Link(), p.Fence()
	}
	return listed, nil
}
