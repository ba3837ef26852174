package simdisk

import (
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/libtp/libtp/internal/vfs"
)

// Clone returns an independent copy, in which what is unsynced is still unsynced:
// what the death of every process would leave. In all else it is like Crash.
func (d *Disk) Clone() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.successor(d.root.clone(map[*node]*node{}))
}

// clone copies each node once, though several moves may refer to it. Changes get
// ordinal zero, which comes before every operation of the new disk.
func (n *node) clone(copies map[*node]*node) *node {
	if c := copies[n]; c != nil {
		return c
	}
	c := &node{perm: n.perm}
	copies[n] = c
	if f := n.file; f != nil {
		c.file = &file{f.cached.clone(), f.durable.clone(), slices.Clone(f.pending), 1}
		for i := range c.file.pending {
			c.file.pending[i].ordinal = 0
		}
		return c
	}
	c.dir = &directory{cached: maps.Clone(n.dir.cached), durable: maps.Clone(n.dir.durable)}
	for _, names := range []map[string]*node{c.dir.cached, c.dir.durable} {
		for name, child := range names {
			names[name] = child.clone(copies)
		}
	}
	for _, m := range n.dir.pending {
		c.dir.pending = append(c.dir.pending, move{from: m.from, to: m.to, node: m.node.clone(copies)})
	}
	return c
}

// Files returns the paths of all files, in the order of a sorted walk.
func (d *Disk) Files() (paths []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.root.walk(".", func(path string, n *node) {
		if n.file != nil {
			paths = append(paths, path)
		}
	})
	return paths
}

// ReadFile returns a file's contents, as a reader would see them.
func (d *Disk) ReadFile(path string) (data []byte, err error) {
	err = d.tamper(Read, path, func() error {
		f, err := d.lookupFile(path)
		if err == nil {
			data = make([]byte, f.cached.size)
			f.cached.read(data, 0)
		}
		return err
	})
	return data, err
}

// WriteFile durably sets a file's contents, also for those who have it open. It
// makes the file if need be.
func (d *Disk) WriteFile(path string, data []byte) error {
	return d.tamper(Write, path, func() error {
		dir, err := d.lookupDir(filepath.Dir(path))
		if err != nil {
			return err
		}
		if name := filepath.Base(path); dir.cached[name] == nil {
			d.move(dir, move{to: name, node: &node{perm: vfs.Perm{Mode: 0o644, Group: -1}, file: &file{users: 1}}})
			dir.settle()
		}
		return d.rewrite(path, func(c *contents) error {
			c.truncate(0)
			c.write(data, 0)
			return nil
		})
	})
}

// FlipBit durably inverts a bit of a file. Bit 8 is the lowest of the second byte.
func (d *Disk) FlipBit(path string, bit int64) error {
	return d.tamper(Write, path, func() error {
		return d.rewrite(path, func(c *contents) error {
			var b [1]byte
			if bit < 0 || c.read(b[:], bit/8) == 0 {
				return syscall.EINVAL
			}
			b[0] ^= 1 << (bit % 8)
			c.write(b[:], bit/8)
			return nil
		})
	})
}

// DeleteFile durably removes a file.
func (d *Disk) DeleteFile(path string) error {
	return d.tamper(Remove, path, func() error {
		dir, n, err := d.lookupEntry(path)
		if err != nil {
			return err
		}
		if n.file == nil {
			return syscall.EISDIR
		}
		d.move(dir, move{from: filepath.Base(path), node: n})
		dir.settle()
		return nil
	})
}

func (d *Disk) tamper(kind Kind, path string, body func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := body(); err != nil {
		return &fs.PathError{Op: string(kind), Path: path, Err: err}
	}
	return nil
}

// rewrite edits a file and syncs it.
func (d *Disk) rewrite(path string, edit func(*contents) error) error {
	f, err := d.lookupFile(path)
	if err != nil {
		return err
	}
	if d.edit(f, func(c *contents) { err = edit(c) }); err == nil {
		f.durable, f.pending = f.cached.clone(), nil
	}
	return err
}

func (dir *directory) settle() { dir.durable, dir.pending = maps.Clone(dir.cached), nil }
