package logmgr

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/procmgr"
)

// Bookmark returns the LSN last given to SetBookmark, or zero.
func (l *Log) Bookmark(*procmgr.Call) LSN { return LSN(l.state.bookmark.Load()) }

// SetBookmark durably marks a record, later than the last one marked. After a
// failure the log looks for its end from there, and its user finds there where to
// begin recovering. After an error the next generation may find either mark.
func (l *Log) SetBookmark(c *procmgr.Call, lsn LSN) error {
	if _, err := l.NewReader().Read(c, lsn); err != nil {
		return err
	}
	l.Force(c, lsn)
	s, f := l.state, l.segments(c)
	s.preparing.Lock(c)
	defer s.preparing.Unlock(c)
	if lsn < l.Bookmark(c) {
		return fmt.Errorf("%w: the bookmark cannot go back to %d", errs.ErrInvalid, lsn)
	}
	if err := (head{s.segmentSize, lsn, LSN(s.prepared.Load())}).store(f.dir, f.identity); err != nil {
		return fmt.Errorf("libtp: marking the log: %w", err)
	}
	s.bookmark.Store(uint64(lsn))
	return nil
}

// Trim gives up the records before keep, or before the bookmark if that is less. Files that hold
// no others are reused or removed. After an error some may be left, for the next Trim.
func (l *Log) Trim(c *procmgr.Call, keep LSN) error {
	s, f := l.state, l.segments(c)
	keep = min(keep, l.Bookmark(c))
	s.preparing.Lock(c)
	s.trimmed.Store(max(s.trimmed.Load(), uint64(keep)))
	surplus, err := l.recycle(f, f.numberOf(keep))
	s.preparing.Unlock(c)
	// Removing a large file takes long enough to keep it out from under the latch.
	for _, n := range surplus {
		err = errors.Join(err, f.dir.Remove(n.name()))
	}
	return errors.Join(err, f.closeBefore(f.numberOf(keep)))
}

// recycle renames full-sized segments before limit to numbers that the log has
// not reached, and returns the ones that it had no use for.
func (l *Log) recycle(f *segments, limit segmentNo) (surplus []segmentNo, err error) {
	numbers, err := f.list()
	if err != nil || len(numbers) == 0 {
		return nil, err
	}
	frontier := f.after(LSN(l.state.prepared.Load()))
	next := max(frontier, numbers[len(numbers)-1]+1)
	last := frontier + segmentNo(max(l.opts.Spare/int64(f.size), 4))
	for _, n := range numbers {
		if n >= limit {
			break
		}
		if next >= last || !f.isFull(n) {
			surplus = append(surplus, n)
			continue
		}
		if err := f.dir.Rename(n.name(), next.name()); err != nil {
			return surplus, err
		}
		next++
	}
	return surplus, nil
}

func (f *segments) isFull(n segmentNo) bool {
	file, err := f.dir.Open(n.name())
	if err != nil {
		return false
	}
	size, err := file.Size()
	return errors.Join(err, file.Close()) == nil && size == segmentFront+int64(f.size)
}

// dropSpares leaves a closed log no larger than it must be.
func (l *Log) dropSpares(c *procmgr.Call) error {
	if l.region.Frozen() {
		return nil
	}
	l.Force(c, l.End(c))
	s, f := l.state, l.segments(c)
	unused := max(f.after(l.End(c)), f.numberOf(s.start)+1)
	if f.startOf(unused) < LSN(s.prepared.Load()) {
		if err := (head{s.segmentSize, l.Bookmark(c), f.startOf(unused)}).store(f.dir, f.identity); err != nil {
			return err
		}
		s.prepared.Store(uint64(f.startOf(unused)))
	}
	numbers, err := f.list()
	for _, n := range numbers {
		if n >= unused {
			err = errors.Join(err, f.dir.Remove(n.name()))
		}
	}
	return err
}
