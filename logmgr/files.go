package logmgr

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/procmgr"
)

// maxOpen bounds the descriptors of synced segments. An old transaction may keep any number of
// segments, and a restart that ran out of descriptors could never end it.
const maxOpen = 32

type segment struct {
	segmentHeader
	file  vfs.File
	users atomic.Int32 // raised under the mutex
}

// segments are the segment files that this process has open. A mend rewrites
// headers, so they are good for one generation.
type segments struct {
	generation procmgr.Generation
	dir        vfs.Dir
	identity   uint64
	size       LSN
	synced     *atomic.Uint64 // no write before it is still to be synced

	mu   sync.Mutex
	open map[segmentNo]*segment
}

// segments returns the files, as of the call's generation.
func (l *Log) segments(c *procmgr.Call) *segments {
	for {
		old := l.files.Load()
		if old.generation == c.Generation() {
			return old
		}
		dir, err := l.openDir()
		if err == nil {
			err = old.closeBefore(^segmentNo(0))
		}
		if err != nil {
			c.Abandon(err)
		}
		l.files.CompareAndSwap(old, &segments{
			generation: c.Generation(), dir: dir, identity: l.opts.Identity,
			size: LSN(l.state.segmentSize), synced: &l.state.synced,
		})
	}
}

// use runs fn on the file of a segment that lies before the prepared mark.
func (f *segments) use(n segmentNo, fn func(vfs.File) error) error {
	s, err := f.acquire(n)
	if err != nil {
		return err
	}
	defer s.users.Add(-1)
	return fn(s.file)
}

// header returns that of a segment that lies before the prepared mark.
func (f *segments) header(n segmentNo) (segmentHeader, error) {
	s, err := f.acquire(n)
	if err != nil {
		return segmentHeader{}, err
	}
	s.users.Add(-1)
	return s.segmentHeader, nil
}

func (f *segments) acquire(n segmentNo) (*segment, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.open[n]
	if s == nil {
		f.shed()
		file, err := f.dir.Open(n.name())
		if err != nil {
			return nil, f.dir.Required(n.name(), err)
		}
		h, err := f.readHeader(file, n)
		if err != nil {
			return nil, errors.Join(err, file.Close())
		}
		if f.open == nil {
			f.open = map[segmentNo]*segment{}
		}
		s = &segment{segmentHeader: h, file: file}
		f.open[n] = s
	}
	s.users.Add(1)
	return s, nil
}

// shed makes way for another file by closing the oldest that are idle. One that is not synced
// stays open, since the kernel may forget a failed write-back of a file that nobody has open.
func (f *segments) shed() {
	for len(f.open) >= maxOpen {
		var oldest *segment
		synced := f.numberOf(LSN(f.synced.Load()))
		for n, s := range f.open {
			if n < synced && s.users.Load() == 0 && (oldest == nil || n < oldest.number) {
				oldest = s
			}
		}
		if oldest == nil {
			return
		}
		_ = oldest.file.Close() // nothing in it can be lost
		delete(f.open, oldest.number)
	}
}

func (f *segments) closeBefore(limit segmentNo) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for n, s := range f.open {
		if n < limit {
			err = errors.Join(err, s.file.Close())
			delete(f.open, n)
		}
	}
	return err
}
