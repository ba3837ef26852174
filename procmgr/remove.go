package procmgr

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/libtp/libtp/internal/vfs"
)

// stranded reports whether a region's file could not be removed because it is another
// user's, in a RegionDir with the sticky bit such as /dev/shm. Its name is never used
// again, so emptying it will do.
func stranded(path string, err error) bool {
	return errors.Is(err, fs.ErrPermission) && filepath.Base(path) != regionName
}

// removeLeftover removes a region that nobody has mapped.
func removeLeftover(path string) error {
	if err := removeFile(path); !stranded(path, err) {
		return err
	}
	// Anyone may have put something else under that name.
	f, err := os.OpenFile(path, os.O_RDWR|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	p, err := readPlan(f)
	if p != nil {
		err = f.Truncate(0)
	}
	return errors.Join(err, f.Close())
}

func removeFile(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// removeRegion removes the region's file, but not another that has taken its
// name since the directory was moved or deleted.
func (r *Region) removeRegion() error {
	if named, err := stillNamed(r.file); !named {
		return err
	}
	err := removeFile(r.file.Name())
	if r.stranded = stranded(r.file.Name(), err); r.stranded {
		return nil
	}
	return err
}

// stillNamed reports whether the path that f was opened by still leads to it.
func stillNamed(f vfs.OSFile) (bool, error) {
	opened, err := f.Stat()
	if err != nil {
		return false, err
	}
	named, err := os.Stat(f.Name())
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil && os.SameFile(opened, named), err
}
