package bufmgr_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"testing"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

func TestMain(m *testing.M) { proctest.Main(m) }

var check, wantError = proctest.Check, proctest.WantError

const (
	tinyFrames = 64
	file       = bufmgr.FileID(1)
	stampType  = logmgr.FirstUserType
)

var (
	le   = binary.LittleEndian
	tiny = bufmgr.Options{Size: tinyFrames * bufmgr.PageSize}
)

func page(n int) bufmgr.PageID { return bufmgr.PageID{File: file, Page: bufmgr.PageNo(n)} }

// A shelf is one opening of a cache of counters. A page holds its number and its
// count over and over, so that a torn or misplaced read shows.
type shelf struct {
	*bufmgr.Cache
	t      testing.TB // nil in a child
	region *procmgr.Region
	log    *logmgr.Log // may be nil
}

func openShelf(dir string, opts bufmgr.Options, logged bool) (*shelf, error) {
	s := &shelf{region: procmgr.New(dir, procmgr.Options{})}
	if logged {
		s.log = logmgr.New(s.region, logmgr.Options{})
		if err := s.log.Register(stampType, logmgr.Handler{Name: "stamp"}); err != nil {
			return nil, err
		}
	}
	opts.Log = s.log
	s.Cache = bufmgr.New(s.region, opts)
	return s, s.region.Open()
}

func open(t testing.TB, dir string, opts bufmgr.Options, logged bool) *shelf {
	t.Helper()
	s, err := openShelf(dir, opts, logged)
	check(t, err)
	s.t = t
	t.Cleanup(s.close)
	return s
}

// stocked returns a disk with a file whose pages from 1 to n count zero.
func stocked(t testing.TB, n int) *simdisk.Disk {
	disk := simdisk.New()
	s := open(t, disk.MountTemp(t), tiny, false)
	s.stock(n)
	s.close()
	return disk.Clone()
}

func (s *shelf) close() { check(s.t, s.region.Close()) }

func (s *shelf) try(fn func(*procmgr.Call) error) error { return s.region.Do(context.Background(), fn) }

func (s *shelf) do(fn func(*procmgr.Call) error) {
	s.t.Helper()
	check(s.t, s.try(fn))
}

// each runs fn for the pages from first to last.
func (s *shelf) each(first, last int, fn func(*procmgr.Call, bufmgr.PageID) error) {
	s.t.Helper()
	for n := first; n <= last; n++ {
		s.do(func(c *procmgr.Call) error { return fn(c, page(n)) })
	}
}

func (s *shelf) stock(n int) {
	s.t.Helper()
	s.do(func(c *procmgr.Call) error { return s.CreateFile(c, file, bufmgr.PageNo(n+1)) })
	s.each(1, n, func(c *procmgr.Call, id bufmgr.PageID) error {
		l, err := s.TryLatchBlank(c, id)
		for ; errors.Is(err, bufmgr.ErrBusy); l, err = s.TryLatchBlank(c, id) {
			s.Await(c, id)
		}
		if err != nil {
			return err
		}
		l.Format()
		return s.stamp(c, l, id, 0)
	})
}

func contents(id bufmgr.PageID, count uint32) []byte {
	return bytes.Repeat(le.AppendUint32(le.AppendUint32(nil, uint32(id.Page)), count), (bufmgr.PageSize-bufmgr.HeaderSize)/8)
}

func countOf(p *bufmgr.Page) uint32 { return le.Uint32(p[bufmgr.HeaderSize+4:]) }

// stamp sets the count of a latched page, and lets go of it.
func (s *shelf) stamp(c *procmgr.Call, l bufmgr.Latched, id bufmgr.PageID, count uint32) (err error) {
	var lsn logmgr.LSN
	if s.log != nil {
		lsn, err = s.log.Append(c, nil, stampType, nil, logmgr.NoUndo)
	}
	if err == nil {
		copy(l.Page()[bufmgr.HeaderSize:], contents(id, count))
		l.MarkDirty(lsn)
	}
	s.Unlatch(c, l)
	return err
}

// increment trusts its optimistic read as soon as it has the latch.
func (s *shelf) increment(c *procmgr.Call, id bufmgr.PageID) error {
	for {
		v, err := s.Get(c, id)
		if err != nil {
			return err
		}
		count := countOf(v.Page())
		if l, ok := v.Latch(c); ok {
			return s.stamp(c, l, id, count+1)
		}
	}
}

type getter func(*procmgr.Call, bufmgr.PageID) (bufmgr.View, error)

func read(c *procmgr.Call, get getter, id bufmgr.PageID) (uint32, error) {
	for {
		v, err := get(c, id)
		if err != nil {
			return 0, err
		}
		count := countOf(v.Page())
		whole := bytes.HasPrefix(v.Page()[bufmgr.HeaderSize:], contents(id, count))
		if !v.Valid() {
			continue
		}
		if !whole {
			return 0, fmt.Errorf("a valid view of page %d is torn, or of another page", id.Page)
		}
		return count, nil
	}
}

// counts returns a check that a page has the given count.
func counts(get getter, want uint32) func(*procmgr.Call, bufmgr.PageID) error {
	return func(c *procmgr.Call, id bufmgr.PageID) error {
		got, err := read(c, get, id)
		if err == nil && got != want {
			err = fmt.Errorf("page %d counts %d, want %d", id.Page, got, want)
		}
		return err
	}
}

func (s *shelf) stats() (stats bufmgr.Stats) {
	s.do(func(c *procmgr.Call) error { stats = s.Stats(c); return nil })
	return stats
}

// misses returns how many of some unchanged pages have to be read from disk.
func (s *shelf) misses(first, last int) uint64 {
	s.t.Helper()
	before := s.stats().Reads
	s.each(first, last, counts(s.Get, 0))
	return s.stats().Reads - before
}
