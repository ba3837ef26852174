// Package simdisk is a file system in memory that can lose power and fail.
//
// A [Disk] keeps what has been synced apart from what has only been written.
// [Disk.Crash] returns what a power cut might leave, as a new Disk, and does not
// disturb the old one. So one run of a workload can be crashed at every step:
//
//	disk := simdisk.New()
//	disk.Observe(func(op simdisk.Op) {
//		if op.Kind.Mutates() {
//			images = append(images, disk.Crash(uint64(op.Ordinal), simdisk.Random))
//		}
//	})
//	run(disk.MountTemp(t))
//	for _, image := range images {
//		check(image.MountTemp(t))
//	}
//
// The disk promises little, so that the engine relies on little. A sector is
// written whole or not at all. A sync covers the changes to one file, or to the
// names of one directory, that were made before it began. A rename is atomic,
// and changes to one name reach the disk in order. Nothing else is ordered.
//
// The methods of [vfs.FS] take absolute paths below the mount point. All others,
// and [Op], use paths relative to it, which mean the same in every image; they
// are not counted, observed or failed. A Disk is safe for concurrent use, and the
// same operations in the same order with the same seeds give the same results.
package simdisk

import (
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/libtp/libtp/internal/vfs"
)

// Unlimited is the capacity of a new Disk.
const Unlimited = math.MaxInt64

// A Disk is a simulated file system.
type Disk struct {
	mu         sync.Mutex
	mountPoint string
	root       *node
	open       map[*handle]struct{}
	usedBlocks int64

	capacity int64
	readOnly bool
	network  string

	ops      int
	observer func(Op)
	faults   []*armedFault
	struck   int
}

// New returns an empty Disk.
func New() *Disk {
	return &Disk{
		root:     &node{perm: vfs.Perm{Mode: 0o755, Group: -1}, dir: newDirectory()},
		open:     map[*handle]struct{}{},
		capacity: Unlimited,
	}
}

// successor returns a Disk with d's settings and the given tree, but with no
// open files, observer or faults, and not mounted.
func (d *Disk) successor(root *node) *Disk {
	next := New()
	next.root, next.capacity, next.readOnly, next.network = root, d.capacity, d.readOnly, d.network
	root.walk(".", func(_ string, n *node) {
		if n.file != nil {
			next.usedBlocks += n.file.cached.allocated
		}
	})
	return next
}

// Mount puts the disk over a real directory, given by its absolute path. A Disk
// has one mount point at a time. Its directories are made in the real one too,
// since the region and the lock file live there.
func (d *Disk) Mount(dir string) (unmount func(), err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mountPoint = filepath.Clean(dir)
	d.root.walk(d.mountPoint, func(path string, n *node) {
		if n.dir != nil && err == nil {
			err = os.MkdirAll(path, fs.ModePerm)
		}
	})
	if err != nil {
		return nil, err
	}
	return vfs.Mount(d.mountPoint, d), nil
}

// MountTemp mounts the disk on a new directory until the test ends.
func (d *Disk) MountTemp(t testing.TB) (dir string) {
	t.Helper()
	dir = t.TempDir()
	unmount, err := d.Mount(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(unmount)
	return dir
}

// SetCapacity limits the space that files take, which may be below Used. Space
// goes in blocks of 4 KiB, and holes take none. A write stores what fits before
// it fails, and a disk without a free block makes no new file or directory.
func (d *Disk) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// Used returns the bytes that files take, with those removed but still open.
func (d *Disk) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.usedBlocks * blockSize
}

func (d *Disk) freeBlocks() int64 { return max(d.capacity/blockSize-d.usedBlocks, 0) }

// SetReadOnly makes every change fail with EROFS, also through open files.
func (d *Disk) SetReadOnly(readOnly bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.readOnly = readOnly
}

// SetNetworkKind sets what NetworkKind returns.
func (d *Disk) SetNetworkKind(kind string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.network = kind
}

// OpenFiles returns the path by which each unclosed file was opened, sorted.
func (d *Disk) OpenFiles() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	var paths []string
	for h := range d.open {
		paths = append(paths, d.relative(h.path))
	}
	slices.Sort(paths)
	return paths
}
