//go:build !linux || portable

package procmgr

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/libtp/libtp/internal/vfs"
)

// locks are the kernel locks that one opening holds. Each lockID is flock(2) on
// an empty file of its own, beside the lock file.
type locks struct {
	dir  vfs.DirLock
	file vfs.OSFile // no File if the region is volatile

	mu   sync.Mutex
	held map[lockID]vfs.OSFile
}

// locksEndTogether says whether a death releases a process's lockIDs in one step.
const locksEndTogether = false

func (l *locks) pathOf(id lockID) string { return fmt.Sprintf("%s.%d", l.file.Name(), id) }

func (l *locks) take(id lockID, how int) (bool, error) {
	perm, err := vfs.OS{}.Perm(l.file.Name())
	if errors.Is(err, fs.ErrNotExist) {
		perm, err = vfs.OS{}.Perm(filepath.Dir(l.file.Name()))
		perm.Mode &= 0o664
	}
	if err != nil {
		return false, err
	}
	f, err := vfs.CreateOSFile(l.pathOf(id), perm)
	if err != nil {
		return false, err
	}
	if ok, err := f.Flock(how); !ok {
		return false, errors.Join(err, f.Close())
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.held == nil {
		l.held = map[lockID]vfs.OSFile{}
	}
	l.held[id] = f
	return true, nil
}

func (l *locks) acquire(id lockID) error {
	_, err := l.take(id, unix.LOCK_EX)
	return err
}

func (l *locks) try(id lockID) (bool, error) { return l.take(id, unix.LOCK_EX|unix.LOCK_NB) }

func (l *locks) release(id lockID) error {
	l.mu.Lock()
	f := l.held[id]
	delete(l.held, id)
	l.mu.Unlock()
	_, err := f.Flock(unix.LOCK_UN)
	return errors.Join(err, f.Close())
}

func (l *locks) ownLocks() []lockID {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Sorted(maps.Keys(l.held))
}

// releaseAll lets go of the door last, so that the next one in finds us gone.
func (l *locks) releaseAll() (err error) {
	for _, id := range slices.Backward(l.ownLocks()) {
		err = errors.Join(err, l.release(id))
	}
	return err
}

// surelyFree reports whether no other opening holds a lock that one has held. If
// its file has been deleted, there is no telling.
func (l *locks) surelyFree(id lockID) bool {
	free, _ := l.probe(id)
	return free
}

// anyHeld reports whether another opening holds a lock from first to last.
func (l *locks) anyHeld(first, last lockID) (bool, error) {
	own := l.ownLocks()
	for id := first; id <= last; id++ {
		if slices.Contains(own, id) {
			continue
		}
		if free, err := l.probe(id); !free && !errors.Is(err, fs.ErrNotExist) {
			return true, err
		}
	}
	return false, nil
}

// probe asks by taking the lock shared, which other askers do not mind.
func (l *locks) probe(id lockID) (free bool, err error) {
	f, err := os.Open(l.pathOf(id))
	if err != nil {
		return false, err
	}
	file := vfs.OSFile{File: f}
	free, err = file.Flock(unix.LOCK_SH | unix.LOCK_NB)
	_, unlockErr := file.Flock(unix.LOCK_UN)
	err = errors.Join(err, unlockErr, f.Close())
	return free && err == nil, err
}
