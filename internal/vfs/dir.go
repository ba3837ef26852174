package vfs

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"syscall"

	"github.com/libtp/libtp/internal/errs"
)

// ControlName is the file whose mode and group an environment's new files take.
const ControlName = "libtp.control"

// DraftName is the control file's name in an environment that is not whole yet.
const DraftName = "libtp.unfinished"

// TempSuffix ends the name of a file that Replace has not finished.
const TempSuffix = ".tmp"

// A Dir is a directory whose new files all get the same mode and group.
type Dir struct {
	FS       FS
	Path     string
	Perm     Perm
	ReadOnly bool
}

// OpenDir returns the directory at an absolute path. New files take the mode
// and group of its control file or, lacking one, of the directory itself.
func OpenDir(path string) (Dir, error) {
	d := Dir{FS: For(path), Path: path}
	perm, err := d.FS.Perm(d.Join(ControlName))
	if errors.Is(err, fs.ErrNotExist) {
		perm, err = d.FS.Perm(d.Join(DraftName))
	}
	if errors.Is(err, fs.ErrNotExist) {
		perm, err = d.FS.Perm(path)
		perm.Mode &= 0o664
	}
	d.Perm = perm
	return d, err
}

// At returns another directory whose files are treated like d's.
func (d Dir) At(path string) Dir {
	d.FS, d.Path = For(path), path
	return d
}

// Make creates the directory and its missing parents, durably. Whoever made the deepest
// one that exists may have died before syncing it, so that is done first.
func (d Dir) Make() error {
	parent := d.At(filepath.Dir(d.Path))
	_, err := d.FS.Perm(d.Path)
	existed := err == nil
	if errors.Is(err, fs.ErrNotExist) && parent.Path != d.Path {
		if err = parent.Make(); err == nil {
			err = d.FS.MakeDir(d.Path, d.Perm)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	// A parent that cannot be read cannot be synced. Nor can a read-only image, in which
	// the directory is a mount point.
	err = parent.Sync()
	if errors.Is(err, fs.ErrPermission) || existed && (refused(err) || errors.Is(err, syscall.EROFS)) {
		return nil
	}
	return err
}

// Join returns the path of a file in the directory.
func (d Dir) Join(name string) string { return filepath.Join(d.Path, name) }

// Open opens an existing file.
func (d Dir) Open(name string) (File, error) { return d.FS.Open(d.Join(name), !d.ReadOnly) }

// Create opens a file, making it if need be.
func (d Dir) Create(name string) (File, error) { return d.FS.Create(d.Join(name), d.Perm) }

// Remove removes a file. One that is already gone is no error.
func (d Dir) Remove(name string) error {
	if err := d.FS.Remove(d.Join(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Rename renames a file.
func (d Dir) Rename(from, to string) error { return d.FS.Rename(d.Join(from), d.Join(to)) }

// List returns the directory's names, sorted.
func (d Dir) List() ([]string, error) { return d.FS.List(d.Path) }

// Sync makes the directory's names durable.
func (d Dir) Sync() error { return d.FS.SyncDir(d.Path) }

// ReadFile returns a small file's contents, or their first limit bytes.
func (d Dir) ReadFile(name string, limit int) ([]byte, error) {
	f, err := d.FS.Open(d.Join(name), false)
	if err != nil {
		return nil, err
	}
	data := make([]byte, limit)
	n, err := ReadSome(f, data, 0)
	return data[:n], errors.Join(err, f.Close())
}

// Replace sets a small file's contents, atomically and durably. Callers keep
// each other out.
func (d Dir) Replace(name string, data []byte) error {
	f, err := d.Create(name + TempSuffix)
	if err != nil {
		return err
	}
	if err = f.Truncate(0); err == nil {
		err = WriteSynced(f, data, 0)
	}
	if err = errors.Join(err, f.Close()); err != nil {
		return err
	}
	if err := d.Rename(name+TempSuffix, name); err != nil {
		return err
	}
	return d.Sync()
}

// Required turns the absence of a file that must exist into damage.
func (d Dir) Required(name string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return errs.Corrupt(d.Join(name), "the whole file", "it is missing")
	}
	return err
}

// ReadSome is ReadAt for which the end of the file is no error.
func ReadSome(f io.ReaderAt, p []byte, offset int64) (int, error) {
	n, err := f.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// WriteSynced writes p and syncs the file.
func WriteSynced(f File, p []byte, offset int64) error {
	if _, err := f.WriteAt(p, offset); err != nil {
		return err
	}
	return f.Sync()
}
