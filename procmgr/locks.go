package procmgr

import (
	"errors"
	"io/fs"
	"os"

	"github.com/libtp/libtp/internal/vfs"
)

// A lockID is one of the kernel locks of a region's users.
type lockID int64

const (
	// doorLock is held while opening or closing.
	doorLock lockID = iota
	// repairLock is held while reaping or rebuilding.
	repairLock
	// firstLifeLock and those after it are each held by one living process.
	firstLifeLock
)

func lifeLock(p ProcessID) lockID { return firstLifeLock + lockID(p) - 1 }

const lockName = "libtp.lock"

// close releases every lock. It does so by name and not only by closing, since a
// child between fork and exec shares the open files.
func (l *locks) close() error {
	err := l.dir.Close()
	if l.file.File != nil {
		err = errors.Join(err, l.releaseAll(), l.file.Close())
	}
	return err
}

// inUse reports whether any process has the shared region of dir open. It needs
// no right to write.
func inUse(dir vfs.Dir) (bool, error) {
	f, err := os.Open(dir.Join(lockName))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	l := locks{file: vfs.OSFile{File: f}}
	used, err := l.anyHeld(doorLock, lifeLock(maxProcesses))
	return used, errors.Join(err, f.Close())
}

func (l *locks) othersAlive() (bool, error) { return l.anyHeld(lifeLock(1), lifeLock(maxProcesses)) }
