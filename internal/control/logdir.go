package control

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/vfs"
)

// A log directory of its own has a file whose body is the path of its environment.
const (
	logHeadName            = "log.head"
	homeName               = "log.home"
	homeMagic   seal.Magic = "libtpHOM"
)

// ClaimLogDir makes sure that a log belongs to this directory, and not to another of
// which this is a copy. If that other is gone, the environment has been moved, and the
// log follows. The caller is alone in the environment.
func ClaimLogDir(path, logPath string, identity uint64, readOnly bool) error {
	dir, err := vfs.OpenDir(path)
	if err != nil {
		return err
	}
	logDir := dir.At(logPath)
	if !readOnly {
		vfs.Sweep(logPath)
	}
	data, err := logDir.ReadFile(homeName, maxSize)
	if err == nil {
		var found uint64
		var home []byte
		if found, home, err = homeMagic.Parse(logDir.Join(homeName), data); err != nil {
			return err
		}
		if found != identity {
			return errs.Corrupt(logDir.Join(homeName), "header", "the log belongs to another environment")
		}
		if string(home) == path {
			return nil
		}
		if err := checkDeparted(string(home), path, logPath, identity); err != nil {
			return err
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if readOnly {
		return nil
	}
	// Whoever made the control file may have failed before it was durable.
	if err := dir.Sync(); err != nil {
		return err
	}
	return logDir.Required(homeName, logDir.Replace(homeName, homeMagic.Wrap(identity, []byte(path))))
}

// checkDeparted fails unless the log's former home is known to have no claim on it.
func checkDeparted(home, path, logPath string, identity uint64) error {
	if sameDir(home, path) {
		return nil
	}
	other, err := Read(home)
	switch {
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, errs.ErrCorrupt):
		return nil
	case err != nil:
		return fmt.Errorf("libtp: the log in %s was last used by %s, of which %s may be a copy; if it has been moved, remove %s: %w",
			logPath, home, path, filepath.Join(logPath, homeName), err)
	case other.Identity == identity && sameDir(other.LogDir, logPath):
		return fmt.Errorf("%w: %s is a copy of %s, whose log is in %s; copy that too, and give the copy as LogDir",
			errs.ErrInvalid, path, home, logPath)
	}
	return nil
}

// CheckLogDir fails unless a directory holds a log.
func CheckLogDir(path string) error {
	if _, err := vfs.For(path).Perm(filepath.Join(path, logHeadName)); err != nil {
		return fmt.Errorf("%w: there is no log in %s: %w", errs.ErrInvalid, path, err)
	}
	return nil
}

// MoveLog records that the log is now in another directory. The caller is alone in the
// environment, and has found the log there.
func MoveLog(path string, f File, logPath string) error {
	dir, err := vfs.OpenDir(path)
	if err != nil {
		return err
	}
	f.LogDir = logPath
	return dir.Replace(vfs.ControlName, f.Encode())
}

func sameDir(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return a == b || errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
