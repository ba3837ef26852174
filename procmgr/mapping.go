package procmgr

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/internal/vfs"
)

// A mapping is this process's view of the region.
type mapping struct {
	file    vfs.OSFile // no File if the region is volatile
	mem     []byte
	plan    *plan
	control *control
	// stranded says that the file is done with, and not ours to remove.
	stranded bool
}

// mapRegion maps the region that p describes, and attaches the parts.
func (r *Region) mapRegion(p *plan) (err error) {
	size := int(p.heapAt + heapLimit)
	if r.file.File == nil {
		r.mem, err = shm.MapAnonymous(size)
	} else {
		err = r.file.Syscall("mmap", func(fd int) (err error) {
			r.mem, err = shm.Map(fd, size)
			return err
		})
	}
	if err != nil {
		return fmt.Errorf("libtp: mapping a region of %d bytes: %w", size, err)
	}
	r.plan, r.control = p, shm.View[control](r.mem[planSpace:])
	// A write needs disk space for all that the kernel has brought in as one piece, so that
	// must never be more than is reserved. Huge pages save a large cache most of its faults,
	// and a program that does little never gets that far.
	shm.AdviseSparse(r.mem)
	for i, part := range r.parts {
		at := &p.parts[i]
		if huge := at.bulk.huge(); huge.size > 0 {
			shm.AdviseHuge(huge.in(r.mem))
		}
		if part.Attach != nil {
			part.Attach(Memory{at.state.in(r.mem), at.kept.in(r.mem), at.bulk.in(r.mem), r.heap()})
		}
	}
	return nil
}

// unmap lets go of the region, which no call may be inside. A call that races
// Close touches its gate word before it learns that it may not enter, so the
// control block's addresses stay valid for as long as the Region is reachable.
func (r *Region) unmap() error {
	var err error
	if r.mem != nil {
		front := r.mem[:controlEnd()]
		err = errors.Join(shm.Blank(front), shm.Unmap(r.mem[len(front):]))
		runtime.AddCleanup(r, func(mem []byte) { _ = shm.Unmap(mem) }, front)
	}
	if r.stranded && err == nil {
		err = r.file.Truncate(0)
	}
	if r.file.File != nil {
		err = errors.Join(err, r.file.Close())
	}
	return err
}

// Reserve gives disk space to a piece of a part's Bulk that is not in use yet, and
// nor is anything after it. Touching it without is fatal when the disk is full.
func (r *Region) Reserve(mem []byte) error {
	if len(mem) == 0 {
		return nil
	}
	offset := shm.OffsetOf(r.mem, &mem[0])
	if offset >= uint64(len(r.mem)) {
		return fmt.Errorf("%w: Reserve of memory that is not the region's", ErrInvalid)
	}
	if r.file.File == nil {
		return nil
	}
	from := int64(offset)
	to := from + int64(len(mem))
	for i := range r.plan.count {
		if huge := r.plan.parts[i].bulk.huge(); to > huge.offset && to <= huge.offset+huge.size {
			to = roundUp(to, hugePage)
		}
	}
	return r.file.Allocate(from, to-from)
}

// huge returns the part of a Bulk that is mapped in huge pages.
func (e extent) huge() extent { return extent{e.offset + hugePage, (e.size/hugePage - 1) * hugePage} }
