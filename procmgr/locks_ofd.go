//go:build linux && !portable

package procmgr

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/libtp/libtp/internal/vfs"
)

// locks are the kernel locks that one opening holds. Each lockID is an open file
// description lock on one byte of the lock file.
type locks struct {
	dir  vfs.DirLock
	file vfs.OSFile // no File if the region is volatile
}

// locksEndTogether says whether a death releases a process's lockIDs in one step.
const locksEndTogether = true

func (l *locks) fcntl(command int, lock *unix.Flock_t) error {
	return l.file.Syscall("lock", func(fd int) error { return unix.FcntlFlock(uintptr(fd), command, lock) })
}

func (l *locks) acquire(id lockID) error {
	return l.fcntl(unix.F_OFD_SETLKW, &unix.Flock_t{Type: unix.F_WRLCK, Start: int64(id), Len: 1})
}

func (l *locks) try(id lockID) (bool, error) {
	err := l.fcntl(unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: int64(id), Len: 1})
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return false, nil
	}
	return err == nil, err
}

func (l *locks) release(id lockID) error {
	return l.fcntl(unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK, Start: int64(id), Len: 1})
}

func (l *locks) releaseAll() error {
	return l.fcntl(unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK})
}

// surelyFree reports whether no other opening holds a lock that one has held.
func (l *locks) surelyFree(id lockID) bool {
	held, err := l.anyHeld(id, id)
	return err == nil && !held
}

// anyHeld reports whether another opening holds a lock from first to last.
func (l *locks) anyHeld(first, last lockID) (bool, error) {
	lock := unix.Flock_t{Type: unix.F_RDLCK, Start: int64(first), Len: int64(last-first) + 1}
	err := l.fcntl(unix.F_OFD_GETLK, &lock)
	return lock.Type != unix.F_UNLCK, err
}
