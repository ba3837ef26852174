package vfs

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// A DirLock is a kernel lock on a real directory. It ends with its holder.
type DirLock struct{ file OSFile }

// OpenDirLock returns the directory's lock, not held.
func OpenDirLock(path string) (DirLock, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	return DirLock{OSFile{f}}, err
}

// TryExclusive takes the lock if nobody else has it in any mode.
func (l DirLock) TryExclusive() (bool, error) { return l.file.Flock(unix.LOCK_EX | unix.LOCK_NB) }

// TryShared takes the lock, or weakens it, unless another has it exclusively.
func (l DirLock) TryShared() (bool, error) { return l.file.Flock(unix.LOCK_SH | unix.LOCK_NB) }

// Close releases the lock, even if a forked child still shares the open file.
func (l DirLock) Close() error {
	_, err := l.file.Flock(unix.LOCK_UN)
	return errors.Join(err, l.file.Close())
}

// Flock calls flock(2), and reports false if the lock is busy.
func (f OSFile) Flock(how int) (bool, error) {
	err := f.Syscall("flock", func(fd int) error { return unix.Flock(fd, how) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, err
}
