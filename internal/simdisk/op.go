package simdisk

import (
	"fmt"
	"io/fs"
)

// A Kind is a kind of operation.
type Kind string

// The kinds, named for the methods of vfs.FS and vfs.File. Prefetch is no
// operation, and Stat stands for Size, Perm and NetworkKind.
const (
	Open     Kind = "open"
	Create   Kind = "create"
	Remove   Kind = "remove"
	Rename   Kind = "rename"
	List     Kind = "list"
	MakeDir  Kind = "mkdir"
	SyncDir  Kind = "syncdir"
	Stat     Kind = "stat"
	Read     Kind = "read"
	Write    Kind = "write"
	Sync     Kind = "sync"
	Truncate Kind = "truncate"
	Allocate Kind = "allocate"
	Close    Kind = "close"
)

// Mutates reports whether the operation can change what a crash leaves.
func (k Kind) Mutates() bool {
	return k != Open && k != List && k != Stat && k != Read && k != Close
}

// An Op is one call of a method of the file system or of an open file.
type Op struct {
	Ordinal int // from 1 up, on each Disk
	Kind    Kind
	// Path is relative to the mount point. For an open file it is the path that
	// it was opened by, and for a Rename the old one.
	Path string
	// Offset and Length are the range of a Read, Write or Allocate. The size of
	// a Truncate is its Offset.
	Offset, Length int64
	// Err is how the operation fails. Only an observer sees it.
	Err error
}

func (op Op) String() string {
	s := fmt.Sprintf("#%d %s %s", op.Ordinal, op.Kind, op.Path)
	if op.Offset != 0 || op.Length != 0 {
		s += fmt.Sprintf(" %d+%d", op.Offset, op.Length)
	}
	if op.Err != nil {
		s += ": " + op.Err.Error()
	}
	return s
}

// Observe has fn called in the middle of every operation from now on, or of none
// if it is nil. A change is then in the cache but has not returned, and a sync has
// begun but made nothing durable. A Crash from fn may therefore show any part of
// the operation. The disk is not locked: fn may block and may use it, and runs
// concurrently if operations do.
func (d *Disk) Observe(fn func(Op)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.observer = fn
}

// Ops returns the ordinal of the latest operation.
func (d *Disk) Ops() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.ops
}

// do numbers an operation, whose Path is still absolute, runs its body with the
// disk locked, and shows it to the observer.
func (d *Disk) do(op Op, body func(Op) error) error {
	path := op.Path
	d.mu.Lock()
	d.ops++
	op.Ordinal, op.Path = d.ops, d.relative(path)
	op.Err = body(op)
	observer := d.observer
	d.mu.Unlock()
	if observer != nil {
		observer(op)
	}
	if op.Err != nil {
		return &fs.PathError{Op: string(op.Kind), Path: path, Err: op.Err}
	}
	return nil
}
