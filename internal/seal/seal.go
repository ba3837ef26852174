// Package seal frames the small records that open every libtp file, so that all
// of them tell damage, another environment and a newer format apart in one way.
//
// The frame is little-endian, and stays the same in every format version:
//
//	 0  8  magic, which names the kind of file
//	 8  4  format version
//	12  4  length of the body
//	16  8  identity of the environment
//	24  n  body
//	 .  4  CRC32C of all the above
package seal

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/libtp/libtp/internal/errs"
)

// Version is the version of the on-disk format.
const Version = 1

const headerSize = 24

// Overhead is how much longer a frame is than its body.
const Overhead = headerSize + 4

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Checksum extends a CRC32C over p.
func Checksum(seed uint32, p []byte) uint32 { return crc32.Update(seed, castagnoli, p) }

// A Magic is the eight bytes that name a kind of file.
type Magic string

// Wrap returns the frame for a body.
func (m Magic) Wrap(identity uint64, body []byte) []byte {
	frame := le.AppendUint32([]byte(m), Version)
	frame = le.AppendUint32(frame, uint32(len(body)))
	frame = append(le.AppendUint64(frame, identity), body...)
	return le.AppendUint32(frame, Checksum(0, frame))
}

// Parse checks the frame at the start of data, which came from path.
func (m Magic) Parse(path string, data []byte) (identity uint64, body []byte, err error) {
	if len(data) < Overhead {
		return 0, nil, errs.Corrupt(path, "header", "the file is cut short")
	}
	if string(data[:8]) != string(m) {
		return 0, nil, errs.Corrupt(path, "header", fmt.Sprintf("it begins with %q, not %q", data[:8], string(m)))
	}
	end := headerSize + int64(le.Uint32(data[12:]))
	if end+4 > int64(len(data)) || le.Uint32(data[end:]) != Checksum(0, data[:end]) {
		return 0, nil, errs.Corrupt(path, "header", "wrong checksum")
	}
	if v := le.Uint32(data[8:]); v != Version {
		return 0, nil, fmt.Errorf("libtp: %s has format version %d, and this release reads version %d: use a newer release",
			path, v, Version)
	}
	return le.Uint64(data[16:]), data[headerSize:end], nil
}

// Unwrap is Parse for a frame whose identity and length of body are known.
func (m Magic) Unwrap(path string, data []byte, identity uint64, size int) ([]byte, error) {
	found, body, err := m.Parse(path, data)
	switch {
	case err != nil:
		return nil, err
	case found != identity:
		return nil, errs.Corrupt(path, "header", "the file belongs to another environment")
	case len(body) != size:
		return nil, errs.Corrupt(path, "header", "wrong length")
	}
	return body, nil
}
