package disk

import (
	"encoding/binary"
	"path/filepath"
	"strings"
	"testing"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/simdisk"
)

// What the rigs know of the files. TestRigsKnowTheChecksums keeps it true.
const (
	dataPrefix      = "data."
	segmentPrefix   = "log.0"
	headName        = "log.head"
	doubleWriteName = "libtp.doublewrite"

	pageSize = bufmgr.PageSize

	frameVersionAt  = 8
	frameLengthAt   = 12
	frameIdentityAt = 16
	frameBodyAt     = 24

	segmentFront = 4096
	recordHeader = 32
)

var le = binary.LittleEndian

func isSegment(path string) bool { return strings.HasPrefix(filepath.Base(path), segmentPrefix) }

// resealFrame corrects the checksum of the frame that a file begins with.
func resealFrame(file []byte) {
	if end := frameBodyAt + int64(le.Uint32(file[frameLengthAt:])); end+4 <= int64(len(file)) {
		le.PutUint32(file[end:], seal.Checksum(0, file[:end]))
	}
}

func pageOf(file []byte, no int) []byte { return file[no*pageSize : (no+1)*pageSize] }

// usedPages returns the numbers of the pages that have been written.
func usedPages(file []byte) (numbers []int) {
	for no := 1; no < len(file)/pageSize; no++ {
		if le.Uint64(pageOf(file, no)) != 0 {
			numbers = append(numbers, no)
		}
	}
	return numbers
}

func resealPage(file []byte, no int) {
	identity, page := le.Uint64(file[frameIdentityAt:]), pageOf(file, no)
	le.PutUint32(page, seal.Checksum(uint32(identity)^uint32(identity>>32), page[4:]))
}

// recordChecksum returns what the checksum of the record at an offset should be, and
// its length. That is zero if there can be no record.
func recordChecksum(segment []byte, segmentSize int64, at int) (sum uint32, length int) {
	if at+recordHeader > len(segment) {
		return 0, 0
	}
	if length = int(le.Uint32(segment[at+4:])); length < recordHeader || at+length > len(segment) {
		return 0, 0
	}
	number, salt := le.Uint64(segment[frameBodyAt:]), le.Uint32(segment[frameBodyAt+16:])
	lsn := number*uint64(segmentSize) + uint64(at-segmentFront)
	return seal.Checksum(salt^uint32(lsn/8)^uint32(lsn>>35)*0x9e3779b1, segment[at+4:at+length]), length
}

// A span is where a log record is in its segment.
type span struct{ at, length int }

// recordsOf returns the records of a segment that begins with one.
func recordsOf(segment []byte, segmentSize int64) (records []span) {
	for at := segmentFront; ; {
		sum, length := recordChecksum(segment, segmentSize, at)
		if length == 0 || sum != le.Uint32(segment[at:]) {
			return records
		}
		records = append(records, span{at, length})
		at += (length + 7) &^ 7
	}
}

func contents(t testing.TB, disk *simdisk.Disk, path string) []byte {
	t.Helper()
	data, err := disk.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// rewrite durably changes a file.
func rewrite(t testing.TB, disk *simdisk.Disk, path string, edit func(file []byte) []byte) {
	t.Helper()
	if err := disk.WriteFile(path, edit(contents(t, disk, path))); err != nil {
		t.Fatal(err)
	}
}
