package simdisk

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/libtp/libtp/internal/vfs"
)

// admit returns why an operation that changes something fails before it begins.
func (d *Disk) admit(op Op, needsSpace bool) error {
	if d.readOnly {
		return syscall.EROFS
	}
	if err := d.strike(op, needsSpace).err(); err != nil {
		return err
	}
	if needsSpace && d.freeBlocks() == 0 {
		return syscall.ENOSPC
	}
	return nil
}

// Open implements vfs.FS.
func (d *Disk) Open(path string, writable bool) (opened vfs.File, err error) {
	err = d.do(Op{Kind: Open, Path: path}, func(op Op) error {
		if err := d.strike(op, false).err(); err != nil {
			return err
		}
		f, err := d.lookupFile(op.Path)
		if err != nil {
			return err
		}
		if writable && d.readOnly {
			return syscall.EROFS
		}
		opened = d.newHandle(f, path, writable)
		return nil
	})
	return opened, err
}

// Create implements vfs.FS.
func (d *Disk) Create(path string, perm vfs.Perm) (opened vfs.File, err error) {
	err = d.do(Op{Kind: Create, Path: path}, func(op Op) error {
		n, _ := d.lookup(op.Path)
		if err := d.admit(op, n == nil); err != nil {
			return err
		}
		if n == nil {
			dir, err := d.lookupDir(filepath.Dir(op.Path))
			if err != nil {
				return err
			}
			n = &node{file: &file{users: 1}, perm: perm}
			d.move(dir, move{ordinal: op.Ordinal, to: filepath.Base(op.Path), node: n})
		}
		if n.file == nil {
			return syscall.EISDIR
		}
		opened = d.newHandle(n.file, path, true)
		return nil
	})
	return opened, err
}

// Remove implements vfs.FS.
func (d *Disk) Remove(path string) error {
	return d.do(Op{Kind: Remove, Path: path}, func(op Op) error {
		if err := d.admit(op, false); err != nil {
			return err
		}
		dir, n, err := d.lookupEntry(op.Path)
		if err != nil {
			return err
		}
		if n.dir != nil && len(n.dir.cached) != 0 {
			return syscall.ENOTEMPTY
		}
		d.move(dir, move{ordinal: op.Ordinal, from: filepath.Base(op.Path), node: n})
		return nil
	})
}

// Rename implements vfs.FS, for files only.
func (d *Disk) Rename(from, to string) error {
	return d.do(Op{Kind: Rename, Path: from}, func(op Op) error {
		if err := d.admit(op, false); err != nil {
			return err
		}
		if filepath.Dir(from) != filepath.Dir(to) {
			return syscall.EXDEV
		}
		dir, n, err := d.lookupEntry(op.Path)
		if err != nil {
			return err
		}
		replaced := dir.cached[filepath.Base(to)]
		if n.dir != nil || (replaced != nil && replaced.dir != nil) {
			return syscall.EISDIR
		}
		if replaced != n {
			d.move(dir, move{op.Ordinal, filepath.Base(from), filepath.Base(to), n})
		}
		return nil
	})
}

// lookupEntry returns what a path names, and the directory that it is in.
func (d *Disk) lookupEntry(path string) (*directory, *node, error) {
	dir, err := d.lookupDir(filepath.Dir(path))
	if err != nil {
		return nil, nil, err
	}
	n := dir.cached[filepath.Base(path)]
	if n == nil {
		return nil, nil, syscall.ENOENT
	}
	return dir, n, nil
}

// List implements vfs.FS.
func (d *Disk) List(path string) (names []string, err error) {
	err = d.do(Op{Kind: List, Path: path}, func(op Op) error {
		if err := d.strike(op, false).err(); err != nil {
			return err
		}
		dir, err := d.lookupDir(op.Path)
		if err == nil {
			names = sortedNames(dir.cached)
		}
		return err
	})
	return names, err
}

// MakeDir implements vfs.FS.
func (d *Disk) MakeDir(path string, perm vfs.Perm) error {
	return d.do(Op{Kind: MakeDir, Path: path}, func(op Op) error {
		if _, err := d.lookup(op.Path); err == nil {
			return syscall.EEXIST
		}
		if err := d.admit(op, true); err != nil {
			return err
		}
		dir, err := d.lookupDir(filepath.Dir(op.Path))
		if err != nil {
			return err
		}
		if err := os.MkdirAll(path, fs.ModePerm); err != nil {
			return err
		}
		perm.Mode |= 0o700 | (perm.Mode&0o044)>>2
		d.move(dir, move{ordinal: op.Ordinal, to: filepath.Base(op.Path), node: &node{perm: perm, dir: newDirectory()}})
		return nil
	})
}

// SyncDir implements vfs.FS.
func (d *Disk) SyncDir(path string) error {
	var dir *directory
	var began int
	err := d.do(Op{Kind: SyncDir, Path: path}, func(op Op) (err error) {
		if err = d.strike(op, false).err(); err == nil {
			began = op.Ordinal
			dir, err = d.lookupDir(op.Path)
		}
		return err
	})
	if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for len(dir.pending) > 0 && dir.pending[0].ordinal < began {
		dir.pending[0].apply(dir.durable)
		dir.pending[0], dir.pending = move{}, dir.pending[1:]
	}
	return nil
}

// Perm implements vfs.FS.
func (d *Disk) Perm(path string) (perm vfs.Perm, err error) {
	err = d.stat(path, func(n *node) { perm = n.perm })
	return perm, err
}

// NetworkKind implements vfs.FS.
func (d *Disk) NetworkKind(dir string) (kind string, err error) {
	err = d.stat(dir, func(*node) { kind = d.network })
	return kind, err
}

func (d *Disk) stat(path string, look func(*node)) error {
	return d.do(Op{Kind: Stat, Path: path}, func(op Op) error {
		if err := d.strike(op, false).err(); err != nil {
			return err
		}
		n, err := d.lookup(op.Path)
		if err == nil {
			look(n)
		}
		return err
	})
}
