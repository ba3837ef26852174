package procmgr

import (
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
)

const (
	heapLimit = 2 << 30 // address space only, until it is used
	heapStep  = 256 << 10
)

type heapState struct {
	latch    Latch
	used     int64
	reserved int64 // outlives rebuilds, as the disk space does
}

func (r *Region) heap() []byte { return r.mem[r.plan.heapAt:] }

// Alloc returns the offset in Memory.Heap of size zeroed bytes, which start on a
// cache line and never at zero. They last as long as the generation, so the
// caller keeps a free list of its own. All parts together get at most 2 GiB.
func (c *Call) Alloc(size int) (uint32, error) {
	r := c.region
	h := &r.control.heap
	h.latch.Lock(c)
	defer h.latch.Unlock(c)
	at := max(h.used, shm.CacheLine)
	end := at + roundUp(int64(size), shm.CacheLine)
	if size < 0 || size > heapLimit || end > heapLimit {
		return 0, fmt.Errorf("%w: the region's heap is limited to %d bytes", errs.ErrTooLarge, heapLimit)
	}
	if end > h.reserved {
		limit := roundUp(end, heapStep)
		if err := r.Reserve(r.heap()[h.reserved:limit]); err != nil {
			return 0, err
		}
		h.reserved = limit
	}
	h.used = end
	clear(r.heap()[at:end])
	return uint32(at), nil
}
