package bufmgr

import (
	"cmp"
	"errors"
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

var (
	// ErrCorrupt means that a file is damaged or missing.
	ErrCorrupt = errs.ErrCorrupt
	// ErrBusy means that a call would have had to wait for a page. The caller
	// lets go of its own, and tries again after an Await or a Get.
	ErrBusy = errors.New("libtp: page is busy")
)

// Options configures a Cache.
type Options struct {
	// Size is the cache's size in bytes, by default 64 MiB and at least 512 KiB.
	// The process that makes the region decides.
	Size int64
	// Identity is written in every file and page, and another is refused.
	Identity uint64
	// Log is synced before a page is written. Without one there is no
	// write-ahead rule, and torn pages are found but not repaired.
	Log *logmgr.Log
	// Check, if set, vets every page that is read from disk and has a good
	// checksum. It says what is wrong, or returns "".
	Check func(*Page) string
	// IgnoreHeaders reads files whose header is damaged, for salvage. Each page still
	// has to prove where it belongs.
	IgnoreHeaders bool
}

const (
	defaultSize = 64 << 20
	minFrames   = 64
	maxFrames   = 1 << 30
	partitions  = 128
	// maxReads bounds this process's threads that are blocked in a read.
	maxReads = 32
)

// A frame is a page and its description. They lie together so that a lookup
// touches one page of memory, and so that page headers do not all compete for the
// same sets of the processor's cache.
type frame struct {
	latch      procmgr.Latch
	tag        atomic.Uint64 // changed under the latch and the partition's
	next       atomic.Uint32 // a frameNo in the same bucket
	referenced atomic.Bool
	dirty      atomic.Bool  // changed under the latch
	pins       atomic.Int32 // raised under the latch
	blank      bool         // hashed, and holds nothing yet; guarded by the latch
	formatted  bool         // Format has run since the latch was taken
	_          [shm.CacheLine - 34]byte
	page       Page
}

// A frameNo is an index of Cache.frames, plus one.
type frameNo uint32

type state struct {
	partitions [partitions]struct {
		latch procmgr.Latch
		_     [shm.CacheLine - 8]byte
	}
	replacement replacement
	writeBack   writeBack
	recent      recentWrites
	pins        pinTable
}

type kept struct {
	reads, writes, evictions atomic.Uint64
	removals                 atomic.Uint64 // of files
}

// A Cache is one process's handle on the cache. It is safe for concurrent use.
type Cache struct {
	region *procmgr.Region
	opts   Options

	state   *state
	kept    *kept
	buckets []atomic.Uint32 // frameNos
	shift   uint
	bulk    []byte
	frames  []frame

	files   files
	reading chan struct{}
	cleaner *procmgr.Task

	hasWritten atomic.Bool // this process, any page
}

// New adds a cache to a region that has not been opened yet, after its log. The last process
// to close the region flushes it.
func New(r *procmgr.Region, opts Options) *Cache {
	m := &Cache{region: r, opts: opts, reading: make(chan struct{}, maxReads)}
	m.files.region, m.files.identity, m.files.trusting = r, opts.Identity, opts.IgnoreHeaders
	frames := min(max(cmp.Or(opts.Size, defaultSize)/PageSize, minFrames), maxFrames)
	buckets := int64(2) << bits.Len64(uint64(frames-1))
	r.Register(procmgr.Part{
		Name:   "cache",
		Layout: 1,
		Sizes: procmgr.Sizes{
			State: int64(shm.SizeOf[state]()) + 4*buckets,
			Kept:  int64(shm.SizeOf[kept]()),
			Bulk:  frames * int64(shm.SizeOf[frame]()),
		},
		Attach: m.attach,
		Start:  m.start,
		Reap:   m.reap,
		Stop:   m.stop,
		Detach: m.files.closeAll,
	})
	m.cleaner = r.Every("write-back", time.Second, m.tidy)
	return m
}

func (m *Cache) attach(mem procmgr.Memory) {
	m.state, m.kept = shm.View[state](mem.State), shm.View[kept](mem.Kept)
	m.buckets = shm.Slice[atomic.Uint32](mem.State[shm.SizeOf[state]():])
	m.shift = uint(64 - bits.TrailingZeros(uint(len(m.buckets))))
	m.bulk, m.frames = mem.Bulk, shm.Slice[frame](mem.Bulk)
}

func (m *Cache) start(*procmgr.Call) error {
	if err := m.reserveFrames(minFrames); err != nil {
		return err
	}
	return m.startDoubling()
}

// reap syncs what a process has written before its descriptors are gone for long. The kernel
// promises to report a failed write-back only to those that were open at the time.
func (m *Cache) reap(c *procmgr.Call, p procmgr.ProcessID) error {
	if p != m.region.Process() || m.hasWritten.Load() {
		w := &m.state.writeBack
		w.latch.Lock(c)
		m.syncFiles(c)
		w.latch.Unlock(c)
	}
	return m.unpinAll(c, p)
}

func (m *Cache) stop(c *procmgr.Call) error {
	if m.region.Frozen() {
		return nil
	}
	if err := m.Flush(c, 0); err != nil {
		return err
	}
	return m.stopDoubling()
}

func (m *Cache) tidy(c *procmgr.Call) error {
	m.growAhead(c)
	return errors.Join(m.files.closeRemoved(m.kept.removals.Load()), m.cleanAhead(c))
}

// Stats describes the cache. The counts are since the region was made. Hits are
// not counted, since that would be a shared write for each.
type Stats struct {
	Frames      int    // pages that the cache can hold
	FramesUsed  int    // frames that have held a page in this generation
	FramesDirty int    // pages with changes that have not been written
	Reads       uint64 // pages read from files
	Writes      uint64 // pages written to their places
	Evictions   uint64 // pages that made way for others
}

// Stats returns the figures of all processes together.
func (m *Cache) Stats(*procmgr.Call) Stats {
	s := Stats{
		Frames: len(m.frames), FramesUsed: len(m.usedFrames()),
		Reads: m.kept.reads.Load(), Writes: m.kept.writes.Load(), Evictions: m.kept.evictions.Load(),
	}
	for i := range s.FramesUsed {
		if m.frames[i].dirty.Load() {
			s.FramesDirty++
		}
	}
	return s
}
