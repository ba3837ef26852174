package simdisk

import (
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"syscall"
)

// maxFileSize keeps a wild offset from exhausting memory with a table of holes.
const maxFileSize = 64 << 30

// A handle is an open file. It keeps the file, whatever becomes of the name.
type handle struct {
	disk     *Disk
	file     *file
	path     string
	writable bool
}

func (d *Disk) newHandle(f *file, path string, writable bool) *handle {
	h := &handle{d, f, path, writable}
	f.users++
	d.open[h] = struct{}{}
	return h
}

// do is Disk.do behind the checks that all operations on a file share.
func (h *handle) do(kind Kind, offset, length int64, body func(Op) error) error {
	return h.disk.do(Op{Kind: kind, Path: h.path, Offset: offset, Length: length}, func(op Op) error {
		_, open := h.disk.open[h]
		changes := kind.Mutates() && kind != Sync
		switch {
		case !open:
			return fs.ErrClosed
		case offset < 0 || (kind == Allocate && length <= 0):
			return syscall.EINVAL
		case changes && !h.writable:
			return syscall.EBADF
		case changes && h.disk.readOnly:
			return syscall.EROFS
		case changes && offset > maxFileSize-length:
			return syscall.EFBIG
		}
		return body(op)
	})
}

func (h *handle) ReadAt(p []byte, offset int64) (n int, err error) {
	err = h.do(Read, offset, int64(len(p)), func(op Op) error {
		if err := h.disk.strike(op, false).err(); err != nil {
			return err
		}
		n = h.file.cached.read(p, offset)
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (h *handle) WriteAt(p []byte, offset int64) (n int, err error) {
	d, f := h.disk, h.file
	err = h.do(Write, offset, int64(len(p)), func(op Op) error {
		end := offset + op.Length
		failure := d.strike(op, f.cached.fits(offset, end, 0) < end)
		err := failure.err()
		if failure == ShortWrite {
			end = offset + rand.New(rand.NewPCG(uint64(op.Ordinal), 0)).Int64N(op.Length)
		} else if err != nil {
			return err
		}
		if reach := f.cached.fits(offset, end, d.freeBlocks()); reach < end {
			end, err = reach, syscall.ENOSPC
		}
		if n = int(end - offset); n > 0 {
			d.edit(f, func(c *contents) {
				f.pending = append(f.pending, change{op.Ordinal, Write, offset, end, c.write(p[:n], offset)})
			})
		}
		return err
	})
	return n, err
}

func (h *handle) Truncate(size int64) error {
	d, f := h.disk, h.file
	return h.do(Truncate, size, 0, func(op Op) error {
		if err := d.strike(op, false).err(); err != nil {
			return err
		}
		d.edit(f, func(c *contents) { c.truncate(size) })
		f.pending = append(f.pending, change{ordinal: op.Ordinal, kind: Truncate, end: size})
		return nil
	})
}

func (h *handle) Allocate(offset, length int64) error {
	d, f, end := h.disk, h.file, offset+length
	return h.do(Allocate, offset, length, func(op Op) error {
		if err := d.strike(op, f.cached.fits(offset, end, 0) < end).err(); err != nil {
			return err
		}
		if f.cached.fits(offset, end, d.freeBlocks()) < end {
			return syscall.ENOSPC
		}
		d.edit(f, func(c *contents) { c.allocate(offset, end) })
		f.pending = append(f.pending, change{ordinal: op.Ordinal, kind: Allocate, offset: offset, end: end})
		return nil
	})
}

func (h *handle) Sync() error {
	d, f := h.disk, h.file
	var began int
	err := h.do(Sync, 0, 0, func(op Op) error {
		began = op.Ordinal
		failure := d.strike(op, false)
		if failure == SyncLosesData || failure == SyncRevertsData {
			f.loseData()
		}
		if failure == SyncRevertsData {
			d.dropCache(f)
		}
		return failure.err()
	})
	if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	covered, _ := slices.BinarySearchFunc(f.pending, began, func(c change, ordinal int) int { return c.ordinal - ordinal })
	f.durable.replay(f.pending[:covered], keepAll)
	f.pending = slices.Delete(f.pending, 0, covered)
	return nil
}

func (h *handle) Size() (size int64, err error) {
	err = h.do(Stat, 0, 0, func(op Op) error {
		if err := h.disk.strike(op, false).err(); err != nil {
			return err
		}
		size = h.file.cached.size
		return nil
	})
	return size, err
}

func (h *handle) Prefetch(_, _ int64) {}

func (h *handle) Close() error {
	return h.do(Close, 0, 0, func(op Op) error {
		delete(h.disk.open, h)
		h.disk.release(h.file)
		return h.disk.strike(op, false).err()
	})
}
