// Package workdir gives a benchmark a directory to work in, and keeps it out of directories
// that hold anything else.
package workdir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A Dir is a directory that one run of a program has to itself.
type Dir struct {
	Path      string
	Temporary bool
	mark      *os.File
}

// Claim takes a directory that is absent, empty, or marked by an earlier run of the same
// program. With an empty path it makes a temporary one.
func Claim(program, path string) (_ *Dir, err error) {
	d := &Dir{Temporary: path == ""}
	if d.Temporary {
		if path, err = os.MkdirTemp("", "libtp-"+program+"-"); err != nil {
			return nil, err
		}
	}
	if d.Path, err = filepath.Abs(path); err == nil {
		err = d.lock(program)
	}
	if err != nil {
		return nil, errors.Join(err, d.Release())
	}
	return d, nil
}

func (d *Dir) lock(program string) error {
	if err := os.MkdirAll(d.Path, 0o777); err != nil {
		return fmt.Errorf("cannot use %s as a directory: %w", d.Path, err)
	}
	entries, err := os.ReadDir(d.Path)
	if err != nil {
		return err
	}
	mark := filepath.Join(d.Path, "made-by-"+program)
	if _, err := os.Stat(mark); errors.Is(err, fs.ErrNotExist) && len(entries) > 0 {
		return fmt.Errorf("%s holds something else (%s): --dir must be new, empty, or made by %s", d.Path, entries[0].Name(), program)
	}
	if d.mark, err = os.OpenFile(mark, os.O_RDWR|os.O_CREATE, 0o666); err != nil {
		return err
	}
	err = unix.Flock(int(d.mark.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return fmt.Errorf("another %s is running in %s", program, d.Path)
	}
	return err
}

// Release lets other runs have the directory, and removes it if it is temporary.
func (d *Dir) Release() (err error) {
	if d.mark != nil {
		err = d.mark.Close()
	}
	if d.Temporary {
		err = errors.Join(err, os.RemoveAll(d.Path))
	}
	return err
}
