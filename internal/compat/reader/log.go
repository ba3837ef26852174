package reader

import (
	"bytes"
	"fmt"
)

// The types of record.
const (
	commit     = 1
	abort      = 2
	locks      = 3
	prepare    = 4
	checkpoint = 8
	change     = 16
	restore    = 17
	action     = 18
	piece      = 19
	unpiece    = 20
	leftover   = 21
)

const maxRecord = 256 << 10

type record struct {
	lsn, end, chain, previous uint64
	kind                      int
	body                      []byte
}

type log struct {
	*reader
	size, bookmark, prepared uint64
	ring                     []byte
}

func (r *reader) openLog() *log {
	head := r.body("log.head", "libtpHED")
	spare := unframe("log.head", r.files["log.head"][512:], "libtpHED", r.identity)
	expect(len(head) == 24 && bytes.Equal(head, spare), "the heads are %x and %x", head, spare)
	return &log{r, u64(head, 0), u64(head, 8), u64(head, 16), r.findRing()}
}

// findRing returns the log's ring in a region that has been left behind, or nil.
func (r *reader) findRing() []byte {
	region := r.files["libtp.region"]
	if region == nil {
		return nil
	}
	expect(string(region[:8]) == "lbtpregn" && u32(region, 8) == crc(0, region[12:1200]), "the region has no plan")
	address := unframe("libtp.lock", r.files["libtp.lock"], "libtpLCK", u64(region, 16))
	expect(len(address) == 16, "the lock file names a directory")
	for i := range u64(region, 24) {
		if part := region[48+72*i:]; string(bytes.TrimRight(part[:16], "\x00")) == "log" {
			return region[u64(part, 56):][:u64(part, 64)-maxRecord]
		}
	}
	panic("the region has no log")
}

func (l *log) segment(n uint64) (stream []byte, follows uint64, salt uint32) {
	name := fmt.Sprintf("log.%012x", n)
	header := l.body(name, "libtpLOG")
	expect(len(header) == 20 && u64(header, 0) == n, "the header of %s is %x", name, header)
	return l.files[name][4096:], u64(header, 8), u32(header, 16)
}

// A source returns n bytes from an LSN on, or fewer if it ends.
type source func(lsn, n uint64) []byte

func (l *log) fromFiles(lsn, n uint64) (b []byte) {
	for end := min(lsn+n, l.prepared); lsn < end; {
		stream, _, _ := l.segment(lsn / l.size)
		step := min(end-lsn, l.size-lsn%l.size)
		b, lsn = append(b, stream[lsn%l.size:][:step]...), lsn+step
	}
	return b
}

func (l *log) fromRing(lsn, n uint64) (b []byte) {
	for ; n > 0 && l.ring != nil && lsn < l.prepared; lsn, n = lsn+1, n-1 {
		b = append(b, l.ring[lsn%uint64(len(l.ring))])
	}
	return b
}

func (l *log) decode(from source, lsn uint64) (record, bool) {
	raw := from(lsn, 32)
	if len(raw) < 32 || u32(raw, 4) < 32 || u32(raw, 4) > maxRecord {
		return record{}, false
	}
	length := uint64(u32(raw, 4))
	_, _, salt := l.segment(lsn / l.size)
	seed := salt ^ uint32(lsn>>3) ^ uint32(lsn>>35)*0x9e3779b1
	if raw = from(lsn, length); u32(raw, 0) != crc(seed, raw[4:]) {
		return record{}, false
	}
	expect(u16(raw, 10) == int(seed*0x9e3779b1>>16), "the record at %d has the wrong tag", lsn)
	expect(8*uint64(u32(raw, 12)) <= lsn-l.size, "the record at %d has the log synced before its start", lsn)
	l.meet(lsn%l.size+length > l.size, "a record across segments")
	return record{lsn, lsn + (length+7)&^7, u64(raw, 16), u64(raw, 24), u16(raw, 8), raw[32:]}, true
}

// scan returns the records from one on.
func (l *log) scan(lsn uint64) (records []record) {
	for {
		if next := (lsn + l.size - 1) / l.size; next*l.size < l.prepared {
			if _, follows, _ := l.segment(next); l.meet(follows == lsn && lsn%l.size != 0, "a cut") {
				lsn = next * l.size
				continue
			}
		}
		rec, ok := l.decode(l.fromFiles, lsn)
		if !ok {
			if rec, ok = l.decode(l.fromRing, lsn); !ok {
				return records
			}
			l.meet(rec.kind == commit, "a commit only in the ring")
		}
		records, lsn = append(records, rec), rec.end
	}
}
