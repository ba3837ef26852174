package vfs

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
)

// OS is the real file system.
type OS struct{}

// Open implements FS.
func (OS) Open(path string, writable bool) (File, error) {
	flag := os.O_RDONLY
	if writable {
		flag = os.O_RDWR
	}
	f, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return nil, err
	}
	return OSFile{f}, nil
}

// Create implements FS.
func (OS) Create(path string, perm Perm) (File, error) {
	f, err := CreateOSFile(path, perm)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func permOf(info fs.FileInfo) Perm {
	perm := Perm{Mode: info.Mode().Perm(), Group: -1}
	if st, ok := info.Sys().(*syscall.Stat_t); ok {
		perm.Group, perm.Owner = int(st.Gid), int(st.Uid)
	}
	return perm
}

// Remove implements FS.
func (OS) Remove(path string) error { return os.Remove(path) }

// Rename implements FS.
func (OS) Rename(from, to string) error { return os.Rename(from, to) }

// List implements FS.
func (OS) List(dir string) ([]string, error) {
	names, err := allNames(dir)
	names = slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, stagePrefix) })
	slices.Sort(names)
	return names, err
}

func allNames(dir string) (names []string, err error) {
	err = withDir(dir, func(f *os.File) (err error) {
		names, err = f.Readdirnames(0)
		return err
	})
	return names, err
}

// SyncDir implements FS.
func (OS) SyncDir(dir string) error { return withDir(dir, (*os.File).Sync) }

func withDir(dir string, fn func(*os.File) error) error {
	f, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	return errors.Join(fn(f), f.Close())
}

// Perm implements FS.
func (OS) Perm(path string) (Perm, error) {
	info, err := os.Stat(path)
	if err != nil {
		return Perm{}, err
	}
	return permOf(info), nil
}

// An OSFile is a file of the real file system.
type OSFile struct{ *os.File }

// Size implements File.
func (f OSFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// Syscall runs a system call on the descriptor, which stays open meanwhile. It
// repeats the call if a signal interrupts it.
func (f OSFile) Syscall(op string, call func(fd int) error) error {
	conn, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	err = conn.Control(func(fd uintptr) {
		for result = call(int(fd)); errors.Is(result, syscall.EINTR); {
			result = call(int(fd))
		}
	})
	if err == nil {
		err = result
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: f.Name(), Err: err}
	}
	return nil
}

// allocateByWriting reserves a range where the system has no call for it. It
// writes back what it reads, so nobody else may be writing to the range.
func (f OSFile) allocateByWriting(offset, length int64) error {
	buf := make([]byte, min(length, 1<<20))
	for end := offset + length; offset < end; offset += int64(len(buf)) {
		buf = buf[:min(int64(len(buf)), end-offset)]
		n, err := ReadSome(f, buf, offset)
		if err != nil {
			return err
		}
		clear(buf[n:])
		if _, err := f.WriteAt(buf, offset); err != nil {
			return err
		}
	}
	return nil
}
