package procmgr

import (
	"encoding/binary"
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/vfs"
)

const (
	regionName              = "libtp.region"
	addressMagic seal.Magic = "libtpLCK"
)

// An address is the lock file's contents: which region is the directory's.
type address struct {
	instance uint64
	// home is the lock file's device and inode. A copy of the directory has
	// others, which keeps it from a region outside that is the original's.
	home      [2]uint64
	regionDir string // empty for the directory itself
}

func (r *Region) pathOf(a address) string {
	if a.regionDir == "" {
		return r.dir.Join(regionName)
	}
	return filepath.Join(a.regionDir, fmt.Sprintf("libtp-%016x.region", a.instance))
}

func homeOf(lockFile vfs.OSFile) ([2]uint64, error) {
	var st unix.Stat_t
	err := lockFile.Syscall("stat", func(fd int) error { return unix.Fstat(fd, &st) })
	return [2]uint64{uint64(st.Dev), st.Ino}, err //nolint:unconvert // Dev is narrower on some systems.
}

// readAddress returns the lock file's address. If that is missing, damaged or
// another directory's, it returns the default place.
func readAddress(lockFile vfs.OSFile) (address, error) {
	home, err := homeOf(lockFile)
	if err != nil {
		return address{}, err
	}
	data := make([]byte, 2*unix.PathMax)
	n, err := vfs.ReadSome(lockFile, data, 0)
	if err != nil {
		return address{}, err
	}
	le := binary.LittleEndian
	if instance, body, err := addressMagic.Parse(lockFile.Name(), data[:n]); err == nil &&
		len(body) >= 16 && home == [2]uint64{le.Uint64(body), le.Uint64(body[8:])} {
		return address{instance, home, string(body[16:])}, nil
	}
	return address{home: home}, nil
}

func (a address) write(lockFile vfs.OSFile) error {
	le := binary.LittleEndian
	body := le.AppendUint64(le.AppendUint64(nil, a.home[0]), a.home[1])
	_, err := lockFile.WriteAt(addressMagic.Wrap(a.instance, append(body, a.regionDir...)), 0)
	return err
}
