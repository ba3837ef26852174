// Package control creates and reads an environment's control file, which makes a
// directory an environment and says what kind.
//
// The file is one sealed frame, whose identity is the environment's. Its body is a
// byte of flags, of which 1 means unprotected, and then the path of the log's
// directory, if that is another.
package control

import (
	"fmt"
	"path/filepath"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/vfs"
)

const (
	magic       seal.Magic = "libtpENV"
	maxSize                = 16 << 10
	unprotected            = 1
)

// A File is a control file's contents.
type File struct {
	Identity    uint64
	Unprotected bool
	LogDir      string // absolute, or empty
}

// Encode returns the file as it is stored.
func (f File) Encode() []byte {
	var flags byte
	if f.Unprotected {
		flags = unprotected
	}
	return magic.Wrap(f.Identity, append([]byte{flags}, f.LogDir...))
}

// Decode is the inverse of Encode.
func Decode(path string, data []byte) (File, error) {
	identity, body, err := magic.Parse(path, data)
	if err != nil {
		return File{}, err
	}
	// The checksum holds, so an unknown flag is no damage, and may change what the rest means.
	if len(body) > 0 && body[0]&^unprotected != 0 {
		return File{}, fmt.Errorf("libtp: %s uses a feature (flags %#02x) that this release lacks: use a newer release",
			path, body[0]&^unprotected)
	}
	if len(body) == 0 || len(body) > 1 && !filepath.IsAbs(string(body[1:])) {
		return File{}, errs.Corrupt(path, "header", "impossible settings")
	}
	return File{identity, body[0] == unprotected, string(body[1:])}, nil
}

// Read returns the control file of a directory, or an error that is fs.ErrNotExist.
func Read(path string) (File, error) {
	dir := vfs.Dir{FS: vfs.For(path), Path: path}
	data, err := dir.ReadFile(vfs.ControlName, maxSize)
	if err != nil {
		return File{}, err
	}
	return Decode(dir.Join(vfs.ControlName), data)
}
