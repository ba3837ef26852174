package vfs

import (
	"errors"
	"io/fs"
	"os"
	"slices"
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

// CreateOSFile is Create for those who need the descriptor.
func CreateOSFile(path string, perm Perm) (OSFile, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, perm.Mode)
	if err != nil {
		return OSFile{}, err
	}
	if err := impose(f, perm); err != nil {
		return OSFile{}, errors.Join(err, f.Close())
	}
	return OSFile{f}, nil
}

// impose overrides the umask and the creator's group. Another user's file, a
// group that the caller is not in, and a file system without owners all refuse,
// and the file is then as shared as it can be.
func impose(f *os.File, perm Perm) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	have := permOf(info)
	if perm.Group >= 0 && have.Group != perm.Group {
		err = f.Chown(-1, perm.Group)
	}
	if have.Mode != perm.Mode && (err == nil || refused(err)) {
		err = f.Chmod(perm.Mode | info.Mode()&fs.ModeSetgid)
	}
	if refused(err) {
		return nil
	}
	return err
}

func refused(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL)
}

func permOf(info fs.FileInfo) Perm {
	perm := Perm{Mode: info.Mode().Perm(), Group: -1}
	if st, ok := info.Sys().(*syscall.Stat_t); ok {
		perm.Group = int(st.Gid)
	}
	return perm
}

// Remove implements FS.
func (OS) Remove(path string) error { return os.Remove(path) }

// Rename implements FS.
func (OS) Rename(from, to string) error { return os.Rename(from, to) }

// List implements FS.
func (OS) List(dir string) (names []string, err error) {
	err = withDir(dir, func(f *os.File) (err error) {
		names, err = f.Readdirnames(0)
		return err
	})
	slices.Sort(names)
	return names, err
}

// MakeDir implements FS.
func (OS) MakeDir(dir string, perm Perm) error {
	perm.Mode |= 0o700 | (perm.Mode&0o044)>>2 // who may read may also search
	if err := os.Mkdir(dir, perm.Mode); err != nil {
		return err
	}
	return withDir(dir, func(f *os.File) error { return impose(f, perm) })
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
