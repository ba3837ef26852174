package bufmgr

import (
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

const (
	recentBits = 14
	// maxRecent is how many pages are written between syncs at most. It keeps probes short.
	maxRecent = 1 << recentBits * 3 / 4
)

// recentWrites has the LSN of each page that has been written since the last sync.
//
// When its own write-back fails, the kernel may drop a page and tell only the next sync. A read
// then gives the older page, with a good checksum. A change that was made to that could never be
// redone, so the loss has to be found before the page is used.
type recentWrites struct {
	latch procmgr.Latch // nothing is waited for under it
	count atomic.Int32
	pages [1 << recentBits]recentWrite
}

type recentWrite struct {
	tag tag
	lsn logmgr.LSN
}

// find returns the page's entry, or the empty one where it belongs.
func (r *recentWrites) find(t tag) *recentWrite {
	for i := uint64(t) * 0x9e3779b97f4a7c15 >> (64 - recentBits); ; i++ {
		if entry := &r.pages[i%uint64(len(r.pages))]; entry.tag == t || entry.tag == 0 {
			return entry
		}
	}
}

func (r *recentWrites) hasRoom(b *batch) bool { return int(r.count.Load())+b.count <= maxRecent }

// note adds a batch that has been written, before its pages can be evicted.
func (r *recentWrites) note(c *procmgr.Call, b *batch) {
	r.latch.Lock(c)
	for i := range b.count {
		t := b.page(i).id().tag()
		entry := r.find(t)
		if entry.tag == 0 {
			r.count.Add(1)
		}
		*entry = recentWrite{t, b.page(i).LSN()}
	}
	r.latch.Unlock(c)
}

// forget follows a sync that has succeeded.
func (r *recentWrites) forget(c *procmgr.Call) {
	if r.count.Load() != 0 {
		r.latch.Lock(c)
		clear(r.pages[:])
		r.count.Store(0)
		r.latch.Unlock(c)
	}
}

// abandonIfStale gives up the generation if a page that has just been read is older than what
// was written there. Redo brings the write back.
func (m *Cache) abandonIfStale(c *procmgr.Call, id PageID, read logmgr.LSN) {
	r := &m.state.recent
	if r.count.Load() == 0 {
		return
	}
	r.latch.Lock(c)
	written := r.find(id.tag()).lsn
	r.latch.Unlock(c)
	if read < written {
		c.Abandon(fmt.Errorf("libtp: page %d of %s was written as of LSN %d, and reads as of %d: %w",
			id.Page, m.files.path(id.File), written, read, syscall.EIO))
	}
}
