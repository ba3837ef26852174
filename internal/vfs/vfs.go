// Package vfs is the seam between the engine and the file system. Everything
// that must survive a power cut passes through it, so that a test can fail,
// lose or tear any write. The region and the lock file do not: they need real
// mappings and kernel locks, and nothing durable depends on them.
package vfs

import (
	"io"
	"io/fs"
	"path/filepath"
	"sync"
)

// SectorSize is the unit that a disk is assumed to write whole or not at all.
const SectorSize = 512

// An FS is a file system. Paths are absolute, and errors name them.
type FS interface {
	// Open opens an existing file.
	Open(path string, writable bool) (File, error)
	// Create opens a file for writing, making it if need be. It never truncates.
	// A new file has its Perm from the moment that it has its name.
	Create(path string, perm Perm) (File, error)
	Remove(path string) error
	// Rename replaces to, if it exists. Both are in one directory.
	Rename(from, to string) error
	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)
	// MakeDir makes one directory, whose files will have the given Perm.
	MakeDir(dir string, perm Perm) error
	// SyncDir makes the creations, renames and removals in dir durable.
	SyncDir(dir string) error
	// Perm returns the permissions of a file or directory.
	Perm(path string) (Perm, error)
	// NetworkKind names the network file system that holds dir, or returns "".
	NetworkKind(dir string) (string, error)
}

// A File is an open file, safe for concurrent use.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// Sync makes the contents and the size durable. After a failure the
	// unsynced data may be gone, even though it can still be read.
	Sync() error
	Size() (int64, error)
	Truncate(size int64) error
	// Allocate reserves disk space for a range, extending the file if need be.
	Allocate(offset, length int64) error
	// Prefetch hints that a range will be read soon.
	Prefetch(offset, length int64)
}

// A Perm is who may use a file.
type Perm struct {
	Mode  fs.FileMode
	Group int // negative: whichever the system gives
	Owner int // to whom root gives the files that it makes
}

var mounts sync.Map // directory to FS

// Mount makes this process find dir and all below it on fsys, until the
// returned function is called. It is how tests put a simulated disk under an
// environment without an option in the public API.
func Mount(dir string, fsys FS) (unmount func()) {
	mounts.Store(dir, fsys)
	return func() { mounts.Delete(dir) }
}

// For returns the file system that holds an absolute path.
func For(path string) FS {
	for {
		if mounted, ok := mounts.Load(path); ok {
			if fsys, ok := mounted.(FS); ok {
				return fsys
			}
		}
		parent := filepath.Dir(path)
		if parent == path {
			return OS{}
		}
		path = parent
	}
}
