package logmgr

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"sync/atomic"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/procmgr"
)

// mended is what a mend tells the generation that follows it.
type mended struct {
	head  head
	cut   LSN // the end of the last record
	start LSN // where the new generation's records begin
	salt  uint32
}

// A mender finds the end of the log, with nobody else using it.
type mender struct {
	files  segments
	head   head
	ring   []byte // what is left of it, or nil
	window window
	buf    []byte
}

// A found record is one whose checksum holds.
type found struct {
	Record
	raw    []byte
	inFile bool
}

// mend makes the log's files whole and durable up to the last good record, and
// begins a fresh segment after it. It bears being cut short and repeated.
func (l *Log) mend(ended procmgr.Generation, bulk []byte) (err error) {
	m := &mender{}
	// The release that left the ring may have given it another size.
	if size := len(bulk) - maxRecord; size >= maxRecord && size%recordAlign == 0 {
		m.ring = bulk[:size]
	}
	m.files.synced = new(atomic.Uint64)
	m.files.synced.Store(math.MaxInt64) // until rewrite
	if err := m.open(l); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, m.files.closeBefore(^segmentNo(0))) }()
	cut, proven, complete, err := m.findEnd()
	if err != nil {
		return err
	}
	fresh := segmentHeader{m.files.after(cut), cut, rand.Uint32()}
	l.mended = mended{m.head, cut, m.files.startOf(fresh.number), fresh.salt}
	if l.region.Frozen() {
		if !complete {
			return fmt.Errorf("%w: %s holds commits that only a process with the right to write can save",
				errs.ErrReadOnly, l.region.Dir())
		}
		l.mended.head.prepared = min(m.head.prepared, l.mended.start)
		return nil
	}
	if err := m.rewrite(proven, cut); err != nil {
		return err
	}
	if ended != 0 {
		l.kept.recordCut(ended, cut)
	}
	failpoint.Hit(failpoint.LogCut)
	l.mended.head, err = m.begin(fresh)
	return err
}

// open reads the head, or makes the head of an empty log.
func (m *mender) open(l *Log) error {
	dir, err := l.openDir()
	if err != nil {
		return err
	}
	m.files.dir, m.files.identity = dir, l.opts.Identity
	data, err := dir.ReadFile(headName, 2*vfs.SectorSize)
	if errors.Is(err, fs.ErrNotExist) {
		data, err = m.create(l, err)
	}
	if err == nil {
		m.head, err = decodeHead(dir.Join(headName), data, l.opts.Identity)
	}
	m.files.size = LSN(m.head.segmentSize)
	return err
}

func (m *mender) create(l *Log, missing error) ([]byte, error) {
	numbers, err := m.files.list()
	expected := len(numbers) > 0
	if err == nil && !expected && l.opts.MustExist != nil {
		expected, err = l.opts.MustExist()
	}
	switch size := l.opts.SegmentSize; {
	case err != nil:
		return nil, m.files.dir.Required(headName, err)
	case expected:
		return nil, m.files.dir.Required(headName, missing)
	case l.region.Frozen():
		return nil, fmt.Errorf("%w: %s has no log yet", errs.ErrReadOnly, m.files.dir.Path)
	case !validSegmentSize(size):
		return nil, fmt.Errorf("%w: a log segment size of %d is not a power of two from 16 KiB to 1 GiB", errs.ErrInvalid, size)
	}
	// What made the directory an environment must not be lost while its log stays.
	if err := m.files.dir.At(l.region.Dir()).Sync(); err != nil {
		return nil, err
	}
	data := head{segmentSize: l.opts.SegmentSize, prepared: LSN(l.opts.SegmentSize)}.encode(l.opts.Identity)
	return data, m.files.dir.Replace(headName, data)
}

// read returns the record at lsn from the files or else the ring, or nil.
func (m *mender) read(lsn LSN, into *found) (*found, error) {
	if lsn+headerSize > m.head.prepared {
		return nil, nil
	}
	seg, err := m.files.header(m.files.numberOf(lsn))
	if err != nil {
		return nil, err
	}
	if into.raw, err = m.window.record(&m.files, lsn, m.head.prepared); err != nil {
		return nil, err
	}
	if into.inFile = into.decode(into.raw, lsn, seg.salt); !into.inFile {
		if m.ring == nil {
			return nil, nil
		}
		m.buf = fromRing(m.buf, m.ring, lsn)
		if into.raw = m.buf; !into.decode(into.raw, lsn, seg.salt) || into.End() > m.head.prepared {
			return nil, nil
		}
	}
	into.raw = into.raw[:headerSize+len(into.Body)]
	return into, nil
}

// scan visits the records from a position on. It returns the end of the last one,
// and the position at which it found none.
func (m *mender) scan(from LSN, visit func(*found) error) (end, stop LSN, err error) {
	var record found
	for end = from; ; end = record.End() {
		if stop, err = m.files.resume(end, m.head.prepared); err != nil {
			return 0, 0, err
		}
		r, err := m.read(stop, &record)
		if err == nil && r != nil {
			err = visit(r)
		}
		if err != nil || r == nil {
			return end, stop, err
		}
	}
}

// findEnd returns the cut, how much is known to be durable, and whether the files
// alone hold all the records.
func (m *mender) findEnd() (cut, proven LSN, complete bool, err error) {
	proven, firstMissing := m.head.first(), ^LSN(0)
	cut, stop, err := m.scan(proven, func(r *found) error {
		if proven = max(proven, vouchesFor(r.raw, r.LSN)); r.LSN == m.head.bookmark && r.inFile {
			proven = r.End()
		}
		if !r.inFile {
			firstMissing = min(firstMissing, r.LSN)
		}
		return nil
	})
	if err == nil && cut == m.head.bookmark {
		err = m.files.corrupt(cut, "the marked record is damaged")
	}
	if err == nil {
		err = m.checkTail(stop)
	}
	return cut, min(proven, firstMissing), firstMissing > cut, err
}

// checkTail makes sure that the log really ends at stop, and is not damaged there.
func (m *mender) checkTail(stop LSN) error {
	f := &m.files
	for n := f.numberOf(stop); f.startOf(n) < m.head.prepared; n++ {
		seg, err := f.header(n)
		if err != nil {
			return err
		}
		if seg.follows > stop && seg.follows != f.startOf(n) {
			return f.corrupt(stop, "the record there is damaged, and the log goes on in "+n.name())
		}
		var size int64
		if err := f.use(n, func(file vfs.File) (err error) { size, err = file.Size(); return err }); err != nil {
			return err
		}
		limit := min(f.startOf(n+1), m.head.prepared)
		if size < segmentFront+int64(limit-f.startOf(n)) {
			return f.corrupt(f.startOf(n)+LSN(max(size-segmentFront, 0)), "the file is cut short")
		}
		if err := m.findWitness(seg.salt, max(stop+recordAlign, f.startOf(n)), limit, stop); err != nil {
			return err
		}
	}
	return nil
}

// findWitness fails if a record in [from, limit) says that the log was synced
// beyond stop.
func (m *mender) findWitness(salt uint32, from, limit, stop LSN) error {
	var record Record
	var candidate window
	for lsn := from; lsn < limit; {
		data, err := m.window.fetch(&m.files, lsn, headerSize, m.head.prepared)
		if err != nil || len(data) < headerSize {
			return err
		}
		for ; len(data) >= headerSize && lsn < limit; data, lsn = data[recordAlign:], lsn+recordAlign {
			if claimedLength(data) == 0 || !tagged(data, lsn, salt) || vouchesFor(data, lsn) <= stop {
				continue
			}
			raw := data
			if claimedLength(data) > len(data) {
				if raw, err = candidate.record(&m.files, lsn, m.head.prepared); err != nil {
					return err
				}
			}
			if record.decode(raw, lsn, salt) {
				return m.files.corrupt(stop, fmt.Sprintf("the record there is damaged, and the one at LSN %d shows that it was synced", lsn))
			}
		}
	}
	return nil
}

// rewrite writes the records in [from, cut) again and syncs them. It checks each
// again, as the kernel may drop a page whose write-back has failed at any time.
func (m *mender) rewrite(from, cut LSN) error {
	if from >= cut {
		return nil
	}
	m.files.synced.Store(uint64(from))
	var pending []byte
	at := from
	flush := func() error {
		err := m.files.write(pending, at)
		pending = pending[:0]
		return err
	}
	end, _, err := m.scan(from, func(r *found) error {
		if r.LSN != at+LSN(len(pending)) || len(pending) >= maxWindow {
			if err := flush(); err != nil {
				return err
			}
			at = r.LSN
		}
		pending = append(append(pending, r.raw...), zeroes[:int(r.End()-r.LSN)-len(r.raw)]...)
		return nil
	})
	if err == nil && end != cut {
		err = fmt.Errorf("libtp: the log in %s changed at LSN %d while it was being read", m.files.dir.Path, end)
	}
	if err == nil {
		err = flush()
	}
	if err == nil {
		err = m.files.sync(from, cut)
	}
	return err
}

// begin makes the segment in which the new generation's records go.
func (m *mender) begin(h segmentHeader) (_ head, err error) {
	f := &m.files
	// A write that fails may leave half a header, so the segment must be a spare while it gets one.
	// A head that says so already may be that of a mend that failed, and not on the disk.
	if start := f.startOf(h.number); m.head.prepared >= start {
		if err := (head{m.head.segmentSize, m.head.bookmark, start}).store(f.dir, f.identity); err != nil {
			return head{}, err
		}
	}
	file, err := f.dir.Create(h.number.name())
	if err != nil {
		return head{}, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	reach, err := f.fill(file, h.number, f.startOf(h.number)+1)
	if err == nil {
		err = f.inaugurate(file, h)
	}
	if err != nil {
		return head{}, err
	}
	next := head{m.head.segmentSize, m.head.bookmark, reach}
	return next, next.store(f.dir, f.identity)
}
