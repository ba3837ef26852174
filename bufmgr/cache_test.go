package bufmgr_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/procmgr"
)

func TestViewEndsWithAChangeOrAnEviction(t *testing.T) {
	s := open(t, stocked(t, 200).MountTemp(t), tiny, false)
	for what, disturb := range map[string]func(){
		"a change":    func() { s.each(1, 1, s.increment) },
		"an eviction": func() { s.misses(2, 200) },
	} {
		var view, clone bufmgr.View
		s.do(func(c *procmgr.Call) (err error) {
			for ok := false; !ok && err == nil; {
				if view, err = s.Get(c, page(1)); err == nil {
					clone, ok = view.Clone()
				}
			}
			return err
		})
		disturb()
		s.do(func(c *procmgr.Call) error {
			if _, latched := view.Latch(c); latched || view.Valid() || !clone.Valid() {
				t.Errorf("after %s: latched %t, valid %t, clone valid %t", what, latched, view.Valid(), clone.Valid())
			}
			return nil
		})
	}
}

func TestHolderIsToldBusyInsteadOfWaiting(t *testing.T) {
	s := open(t, stocked(t, tinyFrames+1).MountTemp(t), tiny, false)
	var again, beyond error
	s.do(func(c *procmgr.Call) error {
		var held []bufmgr.Latched
		for n := range tinyFrames {
			l, err := s.TryLatch(c, page(1+n))
			if err != nil {
				return err
			}
			held = append(held, l)
		}
		_, again = s.TryLatch(c, page(1))
		_, beyond = s.TryLatch(c, page(tinyFrames+1))
		for _, l := range held {
			s.Unlatch(c, l)
		}
		return nil
	})
	wantError(t, again, bufmgr.ErrBusy)
	wantError(t, beyond, bufmgr.ErrBusy)
	s.misses(1, tinyFrames+1)
}

func TestHotPagesStay(t *testing.T) {
	s := open(t, stocked(t, 400).MountTemp(t), tiny, false)
	s.misses(1, 16)
	for cold := 17; cold+8 <= 400; cold += 8 {
		if n := s.misses(1, 16); n != 0 {
			t.Fatalf("%d hot pages were evicted before page %d", n, cold)
		}
		s.misses(cold, cold+7)
	}
}

func TestScanDoesNotEmptyTheCache(t *testing.T) {
	s := open(t, stocked(t, 600).MountTemp(t), tiny, false)
	s.misses(1, tinyFrames)
	s.each(tinyFrames+1, 600, counts(s.GetOnce, 0))
	var lost uint64
	// Backwards, so that reading a lost page does not push out one yet to be counted.
	for n := tinyFrames; n > 0; n-- {
		lost += s.misses(n, n)
	}
	if lost > tinyFrames/4 {
		t.Errorf("the scan pushed out %d of %d pages", lost, tinyFrames)
	}
}

func TestPinsAreCounted(t *testing.T) {
	s := open(t, stocked(t, 200).MountTemp(t), tiny, false)
	s.each(1, 1, s.Pin)
	s.each(1, 1, s.Pin)
	for _, want := range []uint64{0, 1} {
		s.each(1, 1, s.Unpin)
		s.misses(2, 200)
		if got := s.misses(1, 1); got != want {
			t.Fatalf("%d misses, want %d", got, want)
		}
	}
	wantError(t, s.try(func(c *procmgr.Call) error { return s.Unpin(c, page(1)) }), errs.ErrInvalid)
}

func TestPinLimit(t *testing.T) {
	s := open(t, stocked(t, 1).MountTemp(t), bufmgr.Options{Size: 256 * bufmgr.PageSize}, false)
	for range 128 {
		s.each(1, 1, s.Pin)
	}
	wantError(t, s.try(func(c *procmgr.Call) error { return s.Pin(c, page(1)) }), errs.ErrTooLarge)
}

// A hintedFS notes the hints that its files get.
type hintedFS struct {
	vfs.OS
	hints *[]int64
}

type hintedFile struct {
	vfs.File
	hints *[]int64
}

func (h hintedFS) Open(path string, writable bool) (vfs.File, error) {
	f, err := h.OS.Open(path, writable)
	return hintedFile{f, h.hints}, err
}

func (f hintedFile) Prefetch(offset, length int64) { *f.hints = append(*f.hints, offset, length) }

func TestPrefetchHintsAtTheRightBytes(t *testing.T) {
	var hints []int64
	dir := t.TempDir()
	t.Cleanup(vfs.Mount(dir, hintedFS{hints: &hints}))
	s := open(t, dir, tiny, false)
	s.stock(8)
	s.do(func(c *procmgr.Call) error {
		s.Prefetch(c, page(2), 3)
		s.Prefetch(c, page(2), -1)
		s.Prefetch(c, bufmgr.PageID{File: 9, Page: 1}, 1)
		return nil
	})
	if want := []int64{2 * bufmgr.PageSize, 3 * bufmgr.PageSize}; !slices.Equal(hints, want) {
		t.Errorf("hints %v, want %v", hints, want)
	}
}

func TestExtendOfNoPagesTakesNoSpace(t *testing.T) {
	disk := stocked(t, 1)
	s := open(t, disk.MountTemp(t), tiny, false)
	before := disk.Used()
	disk.Inject(simdisk.Fault{Failure: simdisk.IOError, Match: func(op simdisk.Op) bool { return op.Length > 1<<30 }})
	if err := s.try(func(c *procmgr.Call) error { return s.Extend(c, file, 3, 2) }); !errors.Is(err, errs.ErrInvalid) {
		check(t, err)
	}
	s.do(func(c *procmgr.Call) error { return s.Extend(c, file, 2, 5) })
	if grown := disk.Used() - before; grown != 3*bufmgr.PageSize {
		t.Errorf("the file grew by %d bytes", grown)
	}
}

func TestRemoveFileForgetsItsPages(t *testing.T) {
	disk := simdisk.New()
	s := open(t, disk.MountTemp(t), tiny, true)
	s.stock(100)
	if ids, err := s.Files(); err != nil || !slices.Equal(ids, []bufmgr.FileID{file}) {
		t.Fatalf("Files = %v, %v", ids, err)
	}
	for range 2 {
		s.do(func(c *procmgr.Call) error { return s.RemoveFile(c, file) })
	}
	if stats := s.stats(); stats.FramesDirty != 0 {
		t.Errorf("%+v after the removal", stats)
	}
	wantError(t, s.try(func(c *procmgr.Call) error { _, err := s.Get(c, page(100)); return err }), bufmgr.ErrCorrupt)
	if slices.Contains(append(disk.Crash(0, simdisk.DropAll).Files(), disk.OpenFiles()...), file.Name()) {
		t.Error("the file is still open, or comes back after a power cut")
	}
}

// A page that passed for newly formatted would be written without a copy.
func TestFormatThatIsGivenUpLeavesNoTraceOnTheFramesNextPage(t *testing.T) {
	const pages = 2 * tinyFrames
	s := open(t, stocked(t, pages).MountTemp(t), tiny, true)
	s.each(pages+1, pages+1, func(c *procmgr.Call, id bufmgr.PageID) error {
		l, err := s.TryLatchBlank(c, id)
		if err == nil {
			l.Format()
			s.Unlatch(c, l)
		}
		return err
	})
	s.each(1, pages, s.increment)
	s.each(1, pages, func(c *procmgr.Call, id bufmgr.PageID) error {
		v, err := s.Get(c, id)
		if err == nil && v.Page().Born() != 0 {
			t.Errorf("page %d was never formatted under the log, and was born at %d", id.Page, v.Page().Born())
		}
		return err
	})
}
