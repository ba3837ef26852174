package logmgr

import (
	"cmp"
	"errors"
	"math/bits"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/vfs"
)

const (
	headName             = "log.head"
	headMagic seal.Magic = "libtpHED"
	headSize             = 24
)

// The head says where to start reading the log, and how much of it must be there.
// Its file holds it twice, a sector apart, and one write changes both. Either
// copy is right after a torn write, and one is left after damage.
type head struct {
	segmentSize int64
	bookmark    LSN
	prepared    LSN
}

func validSegmentSize(n int64) bool {
	return n >= 16<<10 && n <= 1<<30 && bits.OnesCount64(uint64(n)) == 1
}

func (h head) encode(identity uint64) []byte {
	body := le.AppendUint64(nil, uint64(h.segmentSize))
	body = le.AppendUint64(le.AppendUint64(body, uint64(h.bookmark)), uint64(h.prepared))
	data := make([]byte, 2*vfs.SectorSize)
	copy(data[vfs.SectorSize:], data[:copy(data, headMagic.Wrap(identity, body))])
	return data
}

func decodeHead(path string, data []byte, identity uint64) (head, error) {
	body, err := headMagic.Unwrap(path, data, identity, headSize)
	if errors.Is(err, ErrCorrupt) && len(data) > vfs.SectorSize {
		if spare, spareErr := headMagic.Unwrap(path, data[vfs.SectorSize:], identity, headSize); spareErr == nil {
			body, err = spare, nil
		}
	}
	if err != nil {
		return head{}, err
	}
	h := head{int64(le.Uint64(body)), LSN(le.Uint64(body[8:])), LSN(le.Uint64(body[16:]))}
	if !validSegmentSize(h.segmentSize) || h.bookmark%recordAlign != 0 || h.prepared >= 1<<63 || h.first() > h.prepared ||
		h.first() < LSN(h.segmentSize) {
		return head{}, errs.Corrupt(path, "header", "impossible positions")
	}
	return h, nil
}

// first returns where a mend starts reading. The log begins with segment 1.
func (h head) first() LSN { return cmp.Or(h.bookmark, LSN(h.segmentSize)) }

func (h head) store(dir vfs.Dir, identity uint64) error {
	f, err := dir.Open(headName)
	if err != nil {
		return dir.Required(headName, err)
	}
	return errors.Join(vfs.WriteSynced(f, h.encode(identity), 0), f.Close())
}
