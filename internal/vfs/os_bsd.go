//go:build darwin || freebsd

package vfs

import (
	"io/fs"

	"golang.org/x/sys/unix"
)

// Sync is os.File's, which on macOS is F_FULLFSYNC.

// Allocate implements File.
func (f OSFile) Allocate(offset, length int64) error { return f.allocateByWriting(offset, length) }

// Prefetch implements File. These systems rely on their own read-ahead.
func (OSFile) Prefetch(_, _ int64) {}

// NetworkKind implements FS.
func (OS) NetworkKind(dir string) (string, error) {
	var st unix.Statfs_t
	if err := unix.Statfs(dir, &st); err != nil {
		return "", &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	if st.Flags&unix.MNT_LOCAL != 0 {
		return "", nil
	}
	return unix.ByteSliceToString(st.Fstypename[:]), nil
}
