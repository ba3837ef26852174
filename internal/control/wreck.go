package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/vfs"
)

// Reconstruct returns a directory's control file or, if that is lost, one with the identity
// that most of the other files have.
func Reconstruct(dir vfs.Dir) (File, error) {
	f, err := Read(dir.Path)
	if !errors.Is(err, errs.ErrCorrupt) && !errors.Is(err, fs.ErrNotExist) {
		return f, err
	}
	names, err := dir.List()
	votes := map[uint64]int{}
	for _, name := range names {
		if !ours(name) {
			continue
		}
		front, err := dir.ReadFile(name, vfs.SectorSize)
		if err != nil || len(front) < seal.Overhead {
			continue
		}
		if identity, _, err := seal.Magic(front[:8]).Parse(name, front); err == nil {
			if votes[identity]++; votes[identity] > votes[f.Identity] {
				f.Identity = identity
			}
		}
	}
	if err == nil && len(votes) == 0 {
		err = fmt.Errorf("%w: no file in %s has a sound header", errs.ErrCorrupt, dir.Path)
	}
	return f, err
}

// CopyFiles makes to a copy of an environment that is not in use, with its log. It leaves
// zeroes for what the disk cannot read.
func CopyFiles(ctx context.Context, from, logDir, to vfs.Dir) error {
	if err := to.Make(); err != nil {
		return err
	}
	if err := RemoveFiles(to, ""); err != nil {
		return err
	}
	for _, dir := range []vfs.Dir{from, logDir} {
		names, err := dir.List()
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for _, name := range names {
			if IsEngineFile(name) && name != homeName && !strings.HasPrefix(name, "libtp.lock") {
				if err := copyFile(ctx, dir, to, name); err != nil {
					return err
				}
			}
		}
		if logDir.Path == from.Path {
			break
		}
	}
	return nil
}

func copyFile(ctx context.Context, from, to vfs.Dir, name string) (err error) {
	in, err := from.FS.Open(from.Join(name), false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, in.Close()) }()
	out, err := to.Create(name)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, out.Close()) }()
	size, err := in.Size()
	const small = 4096
	buf := make([]byte, 256*small)
	for at := int64(0); at < size && err == nil; at += int64(len(buf)) {
		buf = buf[:min(int64(len(buf)), size-at)]
		if _, unreadable := in.ReadAt(buf, at); unreadable != nil {
			clear(buf)
			for i := 0; i < len(buf); i += small {
				_, _ = in.ReadAt(buf[i:min(i+small, len(buf))], at+int64(i))
			}
		}
		if _, err = out.WriteAt(buf, at); err == nil {
			err = ctx.Err()
		}
	}
	return err
}
