package simdisk

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/libtp/libtp/internal/vfs"
)

// A node is a file or a directory.
type node struct {
	perm vfs.Perm
	file *file
	dir  *directory
}

// A file is what readers see, what the disk holds, and the way between the two.
// Only after a failed sync does pending not lead from durable to cached.
type file struct {
	cached, durable contents
	pending         []change
	users           int // its name and its handles; at zero its space is free
}

// A change is an unsynced Write, Allocate or Truncate, of the bytes up to end.
type change struct {
	ordinal     int
	kind        Kind
	offset, end int64
	versions    []*block // the blocks as a Write left them
}

type directory struct {
	cached, durable map[string]*node
	pending         []move
}

// A move is an unsynced change of names. A creation has no from, and a removal
// has no to.
type move struct {
	ordinal  int
	from, to string
	node     *node
}

func newDirectory() *directory {
	return &directory{cached: map[string]*node{}, durable: map[string]*node{}}
}

func (m move) apply(names map[string]*node) {
	delete(names, m.from)
	if m.to != "" {
		names[m.to] = m.node
	}
}

func sortedNames(names map[string]*node) []string { return slices.Sorted(maps.Keys(names)) }

// walk visits n and all that readers see below it, parents first.
func (n *node) walk(path string, visit func(path string, n *node)) {
	visit(path, n)
	if n.dir != nil {
		for _, name := range sortedNames(n.dir.cached) {
			n.dir.cached[name].walk(filepath.Join(path, name), visit)
		}
	}
}

// relative returns an absolute path as seen from the mount point. One outside it
// comes back as something that lookup does not find.
func (d *Disk) relative(path string) string {
	if rel, err := filepath.Rel(d.mountPoint, path); err == nil {
		return rel
	}
	return path
}

func (d *Disk) lookup(path string) (*node, error) {
	n := d.root
	if path == "." {
		return n, nil
	}
	for name := range strings.SplitSeq(path, string(filepath.Separator)) {
		if n.dir == nil {
			return nil, syscall.ENOTDIR
		}
		if n = n.dir.cached[name]; n == nil {
			return nil, syscall.ENOENT
		}
	}
	return n, nil
}

func (d *Disk) lookupDir(path string) (*directory, error) {
	n, err := d.lookup(path)
	if err != nil {
		return nil, err
	}
	if n.dir == nil {
		return nil, syscall.ENOTDIR
	}
	return n.dir, nil
}

func (d *Disk) lookupFile(path string) (*file, error) {
	n, err := d.lookup(path)
	if err != nil {
		return nil, err
	}
	if n.file == nil {
		return nil, syscall.EISDIR
	}
	return n.file, nil
}

// move changes a directory as readers see it.
func (d *Disk) move(dir *directory, m move) {
	if m.to == "" {
		d.release(m.node.file)
	} else if replaced := dir.cached[m.to]; replaced != nil {
		d.release(replaced.file)
	}
	m.apply(dir.cached)
	dir.pending = append(dir.pending, m)
}

// release takes one user from a file, unless it is nil.
func (d *Disk) release(f *file) {
	if f == nil {
		return
	}
	if f.users--; f.users == 0 {
		d.usedBlocks -= f.cached.allocated
	}
}

// edit changes a file as readers see it, and accounts for the space.
func (d *Disk) edit(f *file, fn func(*contents)) {
	before := f.cached.allocated
	fn(&f.cached)
	if f.users > 0 {
		d.usedBlocks += f.cached.allocated - before
	}
}
