package control

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/vfs"
)

const lostAndFound = "lost+found"

// Create makes an environment of a directory that is empty or does not exist, unless
// another process is quicker. It returns the control file that counts.
func Create(path string, want File, mode fs.FileMode) (_ File, err error) {
	dir, err := makeDir(path, vfs.Perm{Mode: mode, Group: -1})
	if err != nil {
		return File{}, err
	}
	lock, err := vfs.OpenDirLock(path)
	if err != nil {
		return File{}, err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	// The lock is held for long only by those who use an environment, so the wait for
	// it also ends when there is one.
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		locked, err := lock.TryExclusive()
		if err != nil {
			return File{}, err
		}
		if f, err := Read(path); !errors.Is(err, fs.ErrNotExist) {
			return f, err
		}
		if locked {
			return create(dir, want)
		}
		if names, _ := dir.List(); slices.ContainsFunc(names, ours) && !slices.Contains(names, vfs.ControlName) {
			return File{}, CheckVacant(dir)
		}
		if time.Now().After(deadline) {
			return File{}, fmt.Errorf("libtp: %s is locked by another program", path)
		}
	}
}

func makeDir(path string, perm vfs.Perm) (vfs.Dir, error) {
	dir := vfs.Dir{FS: vfs.For(path), Path: path, Perm: vfs.Perm{Mode: cmp.Or(perm.Mode, 0o600), Group: perm.Group}}
	if err := dir.Make(); err != nil {
		return dir, err
	}
	dir, err := vfs.OpenDir(path)
	dir.Perm.Mode = cmp.Or(perm.Mode, dir.Perm.Mode|0o600)
	return dir, err
}

func create(dir vfs.Dir, f File) (File, error) {
	if err := CheckVacant(dir); err != nil {
		return File{}, err
	}
	if f.LogDir != "" {
		logDir := dir.At(f.LogDir)
		if err := logDir.Make(); err != nil {
			return File{}, err
		}
		if names, err := logDir.List(); err != nil {
			return File{}, err
		} else if slices.ContainsFunc(names, ours) {
			return File{}, fmt.Errorf("%w: %s holds another environment's files", errs.ErrInvalid, f.LogDir)
		}
	}
	f.Identity = rand.Uint64()
	return f, writeFirst(dir, vfs.ControlName, f)
}

// writeFirst writes a directory's first file. What an earlier attempt has left may be
// another user's, or have another mode.
func writeFirst(dir vfs.Dir, name string, f File) error {
	if err := dir.Remove(name + vfs.TempSuffix); err != nil {
		return err
	}
	return dir.Replace(name, f.Encode())
}

// negligible reports whether a directory that has only such names counts as empty.
func negligible(name string) bool {
	return name == lostAndFound || name == vfs.ControlName+vfs.TempSuffix || name == vfs.DraftName+vfs.TempSuffix
}

// ours reports whether a name is one that only a finished creation leads to.
func ours(name string) bool {
	number, isData := strings.CutPrefix(name, "data.")
	return name == logHeadName || name == homeName || isData && len(number) == 8 && strings.Trim(number, "0123456789abcdef") == ""
}

// CheckVacant says why a directory without a control file cannot become an environment.
// An empty subdirectory, which may be for the log or the region, is in nobody's way.
func CheckVacant(dir vfs.Dir) error {
	names, err := dir.List()
	if err != nil {
		return err
	}
	if slices.Contains(names, vfs.DraftName) {
		return fmt.Errorf("%w: %s is %w", errs.ErrInvalid, dir.Path, ErrDraft)
	}
	if slices.ContainsFunc(names, ours) {
		return dir.Required(vfs.ControlName, fs.ErrNotExist)
	}
	for _, name := range names {
		if negligible(name) {
			continue
		}
		if inside, err := dir.At(dir.Join(name)).List(); err != nil || len(inside) > 0 {
			return fmt.Errorf("%w: %s is not a libtp environment, and is not empty: it holds %q", errs.ErrInvalid, dir.Path, name)
		}
	}
	return nil
}
