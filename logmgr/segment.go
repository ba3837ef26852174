package logmgr

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/vfs"
)

// A segmentNo is an LSN divided by the segment size.
type segmentNo uint64

const (
	segmentMagic seal.Magic = "libtpLOG"
	// segmentFront is the space for a segment's header.
	segmentFront = 4096
)

func (n segmentNo) name() string { return fmt.Sprintf("log.%012x", uint64(n)) }

func parseSegmentName(name string) (segmentNo, bool) {
	n, err := strconv.ParseUint(strings.TrimPrefix(name, "log."), 16, 64)
	return segmentNo(n), err == nil && segmentNo(n).name() == name
}

type segmentHeader struct {
	number segmentNo
	// follows is where the log ends before this segment: its own start, or the
	// cut of the mend that began it.
	follows LSN
	// salt seeds the checksums of the records that begin here.
	salt uint32
}

const segmentHeaderSize = 20

func (h segmentHeader) encode(identity uint64) []byte {
	body := le.AppendUint64(le.AppendUint64(nil, uint64(h.number)), uint64(h.follows))
	return segmentMagic.Wrap(identity, le.AppendUint32(body, h.salt))
}

func (f *segments) numberOf(lsn LSN) segmentNo { return segmentNo(lsn / f.size) }
func (f *segments) startOf(n segmentNo) LSN    { return LSN(n) * f.size }
func (f *segments) offsetOf(lsn LSN) int64     { return segmentFront + int64(lsn%f.size) }

// after returns the first segment that starts at or after lsn.
func (f *segments) after(lsn LSN) segmentNo { return f.numberOf(lsn + f.size - 1) }

// corrupt reports damage at a position.
func (f *segments) corrupt(lsn LSN, what string) error {
	return errs.Corrupt(f.dir.Join(f.numberOf(lsn).name()), fmt.Sprintf("offset %d (LSN %d)", f.offsetOf(lsn), lsn), what)
}

func (f *segments) readHeader(file vfs.File, n segmentNo) (segmentHeader, error) {
	data, path := make([]byte, vfs.SectorSize), f.dir.Join(n.name())
	got, err := vfs.ReadSome(file, data, 0)
	if err != nil {
		return segmentHeader{}, err
	}
	body, err := segmentMagic.Unwrap(path, data[:got], f.identity, segmentHeaderSize)
	if err != nil {
		return segmentHeader{}, err
	}
	h := segmentHeader{segmentNo(le.Uint64(body)), LSN(le.Uint64(body[8:])), le.Uint32(body[16:])}
	if h.number != n || f.after(h.follows) != n {
		return h, errs.Corrupt(path, "header", "this is the file of "+h.number.name())
	}
	return h, nil
}

// read fills p from the position lsn, and returns less only if a file ends early.
func (f *segments) read(p []byte, lsn LSN) (int, error) {
	total := 0
	for total < len(p) {
		at := lsn + LSN(total)
		piece, n := p[total:min(len(p), total+int(f.size-at%f.size))], 0
		err := f.use(f.numberOf(at), func(file vfs.File) (err error) {
			n, err = vfs.ReadSome(file, piece, f.offsetOf(at))
			return err
		})
		if total += n; err != nil || n < len(piece) {
			return total, err
		}
	}
	return total, nil
}

func (f *segments) write(p []byte, lsn LSN) error {
	for len(p) > 0 {
		n := min(len(p), int(f.size-lsn%f.size))
		err := f.use(f.numberOf(lsn), func(file vfs.File) error {
			_, err := file.WriteAt(p[:n], f.offsetOf(lsn))
			return err
		})
		if err != nil {
			return err
		}
		p, lsn = p[n:], lsn+LSN(n)
	}
	return nil
}

func (f *segments) sync(from, to LSN) error {
	for n := f.numberOf(from); f.startOf(n) < to; n++ {
		if err := f.use(n, vfs.File.Sync); err != nil {
			return err
		}
	}
	return nil
}

// resume returns where the record after one that ends at end begins: there, or
// past a cut. The files are known to reach up to limit.
func (f *segments) resume(end, limit LSN) (LSN, error) {
	next := f.after(end)
	if f.startOf(next) >= limit {
		return end, nil
	}
	s, err := f.header(next)
	if err != nil || s.follows != end {
		return end, err
	}
	return f.startOf(next), nil
}

// list returns the numbers of the segment files, ascending.
func (f *segments) list() ([]segmentNo, error) {
	names, err := f.dir.List()
	var numbers []segmentNo
	for _, name := range names {
		if n, ok := parseSegmentName(name); ok {
			numbers = append(numbers, n)
		}
	}
	return numbers, err
}
