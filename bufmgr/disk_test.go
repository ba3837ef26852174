package bufmgr_test

import (
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

func isPageWrite(op simdisk.Op) bool {
	return op.Kind == simdisk.Write && op.Path == file.Name() && op.Offset > 0
}

func TestNoPageIsWrittenBeforeItsLog(t *testing.T) {
	disk := simdisk.New()
	s := open(t, disk.MountTemp(t), tiny, true)
	var written atomic.Int64
	disk.Observe(func(op simdisk.Op) {
		if !isPageWrite(op) {
			return
		}
		data, err := disk.ReadFile(op.Path)
		if err != nil {
			t.Error(err)
			return
		}
		// The writer is inside the gate, and Synced only reads a word.
		synced := s.log.Synced(nil)
		for at := op.Offset; at < op.Offset+op.Length; at += bufmgr.PageSize {
			if lsn := (*bufmgr.Page)(data[at:]).LSN(); lsn == 0 || lsn >= synced {
				t.Errorf("a page of LSN %d is written with the log synced to %d", lsn, synced)
			}
			written.Add(1)
		}
	})
	s.stock(150)
	s.each(1, 150, s.increment)
	s.do(func(c *procmgr.Call) error { return s.Flush(c, s.log.End(c)) })
	if written.Load() < 300 {
		t.Errorf("saw only %d pages written", written.Load())
	}
	after := open(t, disk.Crash(0, simdisk.DropAll).MountTemp(t), tiny, true)
	after.each(1, 150, counts(after.Get, 1))
}

func TestDamageIsAnErrorThatNamesTheFile(t *testing.T) {
	const size = bufmgr.PageSize
	for name, test := range map[string]struct {
		damage func(data []byte) []byte
		opts   bufmgr.Options
		id     bufmgr.PageID
		want   string
	}{
		"flipped bit":     {damage: func(d []byte) []byte { d[2*size+5000] ^= 1; return d }, id: page(2), want: "checksum"},
		"zeroed page":     {damage: func(d []byte) []byte { clear(d[2*size:]); return d }, id: page(2), want: "checksum"},
		"misplaced page":  {damage: func(d []byte) []byte { copy(d[2*size:], d[size:2*size]); return d }, id: page(2), want: "holds page 1"},
		"short file":      {damage: func(d []byte) []byte { return d[:3*size-1] }, id: page(2), want: "cut short"},
		"not a data file": {damage: func(d []byte) []byte { copy(d, "#!/bin/sh"); return d }, id: page(2), want: "begins with"},
		"foreign file":    {opts: bufmgr.Options{Identity: 7}, id: page(2), want: "another environment"},
		"renamed file":    {id: bufmgr.PageID{File: 2, Page: 1}, want: "this is the file " + file.Name()},
		"page zero":       {id: page(0), want: "no such page"},
		"failed check":    {opts: bufmgr.Options{Check: func(*bufmgr.Page) string { return "odd" }}, id: page(2), want: "odd"},
	} {
		t.Run(name, func(t *testing.T) {
			disk := stocked(t, 2)
			data, err := disk.ReadFile(file.Name())
			check(t, err)
			if test.damage != nil {
				data = test.damage(data)
			}
			check(t, disk.WriteFile(test.id.File.Name(), data))
			s := open(t, disk.MountTemp(t), test.opts, false)
			// Each try finds that the one before has left nothing in the cache.
			for range 2 {
				for _, err := range []error{
					s.try(func(c *procmgr.Call) error { _, err := s.Get(c, test.id); return err }),
					s.try(func(c *procmgr.Call) error { _, err := s.TryLatch(c, test.id); return err }),
				} {
					wantError(t, err, bufmgr.ErrCorrupt)
					if text := err.Error(); !strings.Contains(text, test.want) || !strings.Contains(text, test.id.File.Name()) {
						t.Fatalf("got %q, want the file and %q", text, test.want)
					}
				}
			}
		})
	}
}

func TestCheckDiskSeesDamageBehindTheCache(t *testing.T) {
	disk := stocked(t, 2)
	s := open(t, disk.MountTemp(t), tiny, false)
	s.misses(1, 2)
	check(t, disk.FlipBit(file.Name(), 8*(2*bufmgr.PageSize+100)))
	s.do(func(c *procmgr.Call) error { return s.CheckDisk(c, page(1), new(bufmgr.Page)) })
	wantError(t, s.try(func(c *procmgr.Call) error { return s.CheckDisk(c, page(2), new(bufmgr.Page)) }), bufmgr.ErrCorrupt)
}

func TestTornPagesAreRepaired(t *testing.T) {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	const pages = 100
	disk := simdisk.New()
	s := open(t, disk.MountTemp(t), tiny, true)
	s.stock(pages)
	var redoFrom logmgr.LSN
	s.do(func(c *procmgr.Call) error { redoFrom = s.log.End(c); return s.Flush(c, redoFrom) })

	var mu sync.Mutex
	var images []*simdisk.Disk
	disk.Observe(func(op simdisk.Op) {
		mu.Lock()
		defer mu.Unlock()
		for i := uint64(0); op.Kind == simdisk.Sync && i < 3; i++ {
			images = append(images, disk.Crash(seed+uint64(len(images)), simdisk.Random))
		}
	})
	for range 2 {
		s.each(1, pages, s.increment)
	}
	s.close()

	torn := 0
	for _, image := range images {
		s := open(t, image.MountTemp(t), tiny, true)
		get := func(c *procmgr.Call, id bufmgr.PageID) error { _, err := read(c, s.Get, id); return err }
		for n := 1; n <= pages; n++ {
			if errors.Is(s.try(func(c *procmgr.Call) error { return get(c, page(n)) }), bufmgr.ErrCorrupt) {
				torn++
			}
		}
		s.do(func(c *procmgr.Call) error { return s.Repair(c, redoFrom) })
		s.each(1, pages, get)
		s.close()
	}
	if torn == 0 {
		t.Errorf("none of %d power cuts tore a page", len(images))
	}
}

func TestReadsGoOnWhileDirtyPagesCannotBeWritten(t *testing.T) {
	disk := stocked(t, 200)
	s := open(t, disk.MountTemp(t), tiny, false)
	disk.Inject(simdisk.Fault{Failure: simdisk.IOError, Lasting: true, Match: isPageWrite})
	s.each(1, 32, s.increment)
	s.misses(33, 200)
	flush := func(c *procmgr.Call) error { return s.Flush(c, 0) }
	wantError(t, s.try(flush), syscall.EIO)
	disk.Heal()
	s.do(flush)
	after := open(t, disk.Crash(0, simdisk.DropAll).MountTemp(t), tiny, false)
	after.each(1, 32, counts(after.Get, 1))
}

func TestUnreadablePageIsRepairedFromItsCopy(t *testing.T) {
	disk := stocked(t, 1)
	s := open(t, disk.MountTemp(t), tiny, true)
	s.each(1, 1, s.increment)
	s.do(func(c *procmgr.Call) error { return s.Flush(c, 0) })

	disk = disk.Crash(0, simdisk.DropAll)
	s = open(t, disk.MountTemp(t), tiny, true)
	var rewritten atomic.Bool
	disk.Inject(simdisk.Fault{Failure: simdisk.IOError, Lasting: true, Match: func(op simdisk.Op) bool {
		if isPageWrite(op) {
			rewritten.Store(true)
		}
		return op.Kind == simdisk.Read && op.Path == file.Name() && op.Offset > 0 && !rewritten.Load()
	}})
	s.do(func(c *procmgr.Call) error { return s.Repair(c, 1) })
	s.each(1, 1, counts(s.Get, 1))
}

// Once its descriptors are closed, the kernel need tell nobody that those writes have failed.
func TestAProcessSyncsWhatItHasWrittenBeforeItLeaves(t *testing.T) {
	disk := stocked(t, 4*tinyFrames)
	dir := disk.MountTemp(t)
	open(t, dir, tiny, false) // so that the other is not the last
	leaver := open(t, dir, tiny, false)
	leaver.each(1, 4*tinyFrames, leaver.increment)
	leaver.close()
	data, err := disk.Crash(0, simdisk.DropAll).ReadFile(file.Name())
	check(t, err)
	if count := countOf((*bufmgr.Page)(data[bufmgr.PageSize:])); count != 1 {
		t.Errorf("an evicted page counts %d on the disk, want 1", count)
	}
}
