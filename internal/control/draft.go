package control

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/vfs"
)

// ErrDraft is what a Draft's directory is, to those who try to open it.
var ErrDraft = errors.New("a backup or a salvage that has not been finished")

// A Draft is an environment that is being filled, by a backup or a salvage. Its control file
// has another name until it is whole, so that half of one is never taken for all.
type Draft struct {
	File
	dir vfs.Dir
}

// NewDraft claims a directory that is empty or does not exist. The files get the mode of
// the source, and a new directory its group too, for which that mode is meant.
func NewDraft(path string, f File, source vfs.Perm) (_ *Draft, err error) {
	dir, err := makeDir(path, vfs.Perm{Mode: source.Mode | 0o600, Group: source.Group})
	if err != nil {
		return nil, err
	}
	lock, err := vfs.OpenDirLock(path)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	locked, err := lock.TryExclusive()
	if err != nil {
		return nil, err
	}
	names, err := dir.List()
	if err != nil {
		return nil, err
	}
	if names = slices.DeleteFunc(names, negligible); len(names) > 0 || !locked {
		return nil, fmt.Errorf("%w: %s is not empty, or is in use", errs.ErrExists, path)
	}
	f.Identity = rand.Uint64()
	d := &Draft{f, dir}
	if err := writeFirst(dir, vfs.DraftName, f); err != nil {
		return nil, errors.Join(err, d.Discard())
	}
	return d, nil
}

// Publish makes the draft an environment. Its files are durable already.
func (d *Draft) Publish() error {
	if err := d.dir.Sync(); err != nil {
		return err
	}
	if err := d.dir.Rename(vfs.DraftName, vfs.ControlName); err != nil {
		return err
	}
	return d.dir.Sync()
}

// Discard removes the draft's files, and leaves its directory.
func (d *Draft) Discard() error {
	if err := d.dir.Rename(vfs.ControlName, vfs.DraftName); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return errors.Join(RemoveFiles(d.dir, vfs.DraftName), d.dir.Remove(vfs.DraftName))
}

// IsEngineFile reports whether a name is one that the engine gives its files.
func IsEngineFile(name string) bool {
	return ours(name) || strings.HasPrefix(name, "libtp.") || strings.HasPrefix(name, "log.")
}

// RemoveFiles removes the engine's files, but for one, from a directory of our own making.
func RemoveFiles(dir vfs.Dir, except string) error {
	names, err := dir.List()
	for _, name := range names {
		if IsEngineFile(name) && name != except {
			err = errors.Join(err, dir.Remove(name))
		}
	}
	return err
}
