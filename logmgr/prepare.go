package logmgr

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/procmgr"
)

const (
	// growthStep is the least that a segment's file grows by.
	growthStep = 64 << 10
	// zeroStep is how much is zeroed in one write. Linux caches a file in pieces
	// as large as the writes that made it, and syncs large ones more slowly.
	zeroStep = 64 << 10
)

var zeroes [zeroStep]byte

// lookahead returns how much prepared room is not spoken for, and how much should
// be: as much as the generation has used, up to a segment.
func (l *Log) lookahead() (ahead, wanted int64) {
	s := l.state
	used := max(s.spokenFor.Load(), s.end.Load())
	return int64(s.prepared.Load() - used), min(int64(used-uint64(s.start)), s.segmentSize)
}

func (l *Log) prepareAhead(c *procmgr.Call) error {
	ahead, wanted := l.lookahead()
	if ahead >= wanted {
		return nil
	}
	prepared, size := LSN(l.state.prepared.Load()), LSN(l.state.segmentSize)
	// One step, and to the end of its segment at most.
	return l.prepare(c, min(prepared+LSN(2*wanted-ahead), prepared-prepared%size+size))
}

// prepare makes the files reach upTo.
func (l *Log) prepare(c *procmgr.Call, upTo LSN) error {
	s := l.state
	for LSN(s.prepared.Load()) < upTo {
		s.preparing.Lock(c)
		var err error
		if from := LSN(s.prepared.Load()); from < upTo {
			err = l.prepareSegment(c, from, upTo)
		}
		s.preparing.Unlock(c)
		if err != nil {
			return fmt.Errorf("libtp: extending the log: %w", err)
		}
		c.Check()
	}
	return nil
}

// prepareSegment extends the log within the segment that holds from.
func (l *Log) prepareSegment(c *procmgr.Call, from, upTo LSN) (err error) {
	s, f := l.state, l.segments(c)
	h := segmentHeader{f.numberOf(from), from, s.salt}
	file, err := f.dir.Create(h.number.name())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	reach, err := f.fill(file, h.number, upTo)
	if err != nil {
		return err
	}
	if from == f.startOf(h.number) {
		err = f.inaugurate(file, h)
	} else {
		// Records may be on their way to this file. If their write-back fails,
		// it must not be reported to this sync while a commit's succeeds.
		s.syncing.Lock(c)
		if err := file.Sync(); err != nil {
			c.Abandon(fmt.Errorf("libtp: syncing the log: %w", err))
		}
		l.unlockSyncing(c)
	}
	if err == nil {
		err = head{s.segmentSize, l.Bookmark(c), reach}.store(f.dir, f.identity)
	}
	if err == nil {
		s.prepared.Store(uint64(reach))
	}
	return err
}

// fill writes zeroes at the end of a segment's file until it reaches upTo or the
// end of the segment, and returns how far it reaches. A recycled file needs none.
func (f *segments) fill(file vfs.File, n segmentNo, upTo LSN) (LSN, error) {
	size, err := file.Size()
	if err != nil {
		return 0, err
	}
	wanted := segmentFront + int64(min((upTo-f.startOf(n)+growthStep-1)/growthStep*growthStep, f.size))
	for size < wanted {
		written, err := file.WriteAt(zeroes[:min(zeroStep-size%zeroStep, wanted-size)], size)
		if size += int64(written); err != nil {
			return 0, err
		}
	}
	return f.startOf(n) + min(LSN(size-segmentFront)&^(recordAlign-1), f.size), nil
}

// inaugurate makes a filled file a segment of the log. Nothing depends on it until
// the head says so, and after a failure it is simply done again.
func (f *segments) inaugurate(file vfs.File, h segmentHeader) error {
	if err := vfs.WriteSynced(file, h.encode(f.identity), 0); err != nil {
		return err
	}
	return f.dir.Sync()
}
