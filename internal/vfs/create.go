package vfs

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/libtp/libtp/internal/failpoint"
)

// No system call makes a file with a given group and regardless of the umask, and one
// that others cannot open would lock them out if its creator died or stopped. So a new
// file or directory is a stage first: it has a name of its own, which List leaves out,
// until its permissions are right. Anyone may remove a stage at any time. If its creator
// is alive, that one starts again.
const stagePrefix = ".libtp-new-"

// createAttempts bounds the times that a creator loses its stage or its name to others.
const createAttempts = 100

var errSwept = errors.New("other processes keep removing the new file")

// CreateOSFile is Create for those who need the descriptor.
func CreateOSFile(path string, perm Perm) (OSFile, error) {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		if f, err = create(path, perm, stageFile, publish); errors.Is(err, fs.ErrExist) {
			f, err = os.OpenFile(path, os.O_RDWR, 0)
		}
	}
	return OSFile{f}, err
}

// MakeDir implements FS.
func (OS) MakeDir(dir string, perm Perm) error {
	if _, err := os.Lstat(dir); err == nil {
		return &fs.PathError{Op: "mkdir", Path: dir, Err: syscall.EEXIST}
	}
	perm.Mode |= 0o700 | (perm.Mode&0o044)>>2 // who may read may also search
	f, err := create(dir, perm, stageDir, publish)
	if err != nil {
		return err
	}
	// The parent may be nobody's to Sweep.
	_ = removeStages(stagesOf(dir), "")
	return f.Close()
}

// Sweep removes from a real directory what processes have left that died in making a
// file. That is empty and in nobody's way, so a failure is of no account.
func Sweep(dir string) { _ = removeStages(filepath.Join(dir, stagePrefix), "") }

// stagesOf returns how the paths of all the stages for a path begin.
func stagesOf(path string) string {
	dir, name := filepath.Split(path)
	return fmt.Sprintf("%s%s%08x-", dir, stagePrefix, crc32.ChecksumIEEE([]byte(name)))
}

func removeStages(prefix, except string) error {
	dir, _ := filepath.Split(prefix)
	names, err := allNames(dir)
	for _, name := range names {
		if path := dir + name; strings.HasPrefix(path, prefix) && path != except {
			if failure := os.Remove(path); !errors.Is(failure, fs.ErrNotExist) {
				err = cmp.Or(err, failure)
			}
		}
	}
	return err
}

func stageFile(stage string) (fd int, err error) {
	return syscall.Open(stage, syscall.O_RDWR|syscall.O_CREAT|syscall.O_EXCL|syscall.O_CLOEXEC, 0o600)
}

func stageDir(stage string) (fd int, err error) {
	if err := syscall.Mkdir(stage, 0o700); err != nil {
		return -1, err
	}
	fd, err = syscall.Open(stage, syscall.O_RDONLY|syscall.O_DIRECTORY|syscall.O_NOFOLLOW|syscall.O_CLOEXEC, 0)
	if errors.Is(err, fs.ErrNotExist) {
		err = errSwept
	}
	return fd, err
}

// create makes a file or a directory, and returns it open. It fails with fs.ErrExist if
// the name is taken.
func create(path string, perm Perm, begin func(stage string) (int, error), finish func(stage, path string) error) (*os.File, error) {
	for attempt := 1; ; attempt++ {
		stage := fmt.Sprintf("%s%016x", stagesOf(path), rand.Uint64())
		fd, err := begin(stage)
		if err == nil {
			failpoint.Hit(failpoint.FileStaged)
			f := os.NewFile(uintptr(fd), path)
			if err = impose(f, perm); err == nil {
				err = finish(stage, path)
			}
			if err == nil {
				return f, nil
			}
			if _ = f.Close(); errors.Is(err, fs.ErrNotExist) {
				err = errSwept
			}
		}
		_ = os.Remove(stage)
		if again := errors.Is(err, errSwept) || errors.Is(err, syscall.EINTR); !again || attempt == createAttempts {
			return nil, &fs.PathError{Op: "create", Path: path, Err: err}
		}
		time.Sleep(rand.N(time.Duration(attempt) * time.Millisecond)) // so that rivals fall out of step
	}
}

// publish renames a stage, unless the name is taken.
func publish(stage, path string) error {
	if err := renameExclusive(stage, path); !refused(err) {
		return err
	}
	return publishPlainly(stage, path)
}

// publishPlainly is publish with only the rename that replaces, which every file system
// has. Each creator makes its stage, removes its rivals', finds the name free, and
// renames. Of two, at least one sees the other's stage or else its finished file, so
// they cannot both succeed.
func publishPlainly(stage, path string) error {
	if err := removeStages(stagesOf(path), stage); err != nil {
		return fmt.Errorf("another creator may be at work: %s", err.Error()) // not to be taken for fs.ErrExist
	}
	if _, err := os.Lstat(path); err == nil {
		return syscall.EEXIST
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return syscall.Rename(stage, path)
}

// impose overrides the umask and the creator's group. A group that the caller is not in
// and a file system without owners both refuse, and the file is then as shared as it can
// be. Root also gives the file away, or one command under sudo would lock the owner out.
func impose(f *os.File, perm Perm) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	have := permOf(info)
	if perm.Group >= 0 && have.Group != perm.Group {
		if err := f.Chown(-1, perm.Group); err != nil && !refused(err) {
			return err
		}
	}
	if have.Mode != perm.Mode {
		if err := f.Chmod(perm.Mode | info.Mode()&fs.ModeSetgid); err != nil && !refused(err) {
			return err
		}
	}
	if have.Owner == 0 && perm.Owner != 0 {
		if err := f.Chown(perm.Owner, -1); !refused(err) {
			return err
		}
	}
	return nil
}

// refused reports whether a call is not for this user, file system or kernel.
func refused(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL)
}
