package logmgr

import (
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// A Reader reads records, for one goroutine at a time. It holds nothing but a buffer, and may
// be kept from one generation to the next.
type Reader struct {
	log        *Log
	generation procmgr.Generation
	window     window
	buf        []byte
	record     Record
}

// NewReader returns a Reader.
func (l *Log) NewReader() *Reader { return &Reader{log: l} }

// Read returns the record at lsn, which is valid until the Reader's next call. It fails with
// ErrTrimmed if a Trim of this generation has given the record up, and with ErrCorrupt if there
// is none for any other reason.
func (r *Reader) Read(c *procmgr.Call, lsn LSN) (*Record, error) {
	l, s := r.log, r.log.state
	if lsn >= l.End(c) || lsn%recordAlign != 0 || lsn == 0 {
		return nil, l.segments(c).corrupt(lsn, "there is no record there")
	}
	if lsn >= s.start && l.End(c)-lsn <= ringCapacity {
		r.buf = fromRing(r.buf, l.ring[:ringSize], lsn)
		shm.Fence()
		if l.End(c)-lsn <= ringCapacity {
			if !r.record.decode(r.buf, lsn, s.salt) {
				return nil, l.segments(c).corrupt(lsn, "there is no record there")
			}
			return &r.record, nil
		}
	}
	err := r.readFile(c, lsn)
	if uint64(lsn) < s.trimmed.Load() {
		err = fmt.Errorf("%w: at %d", ErrTrimmed, lsn)
	}
	if err != nil {
		return nil, err
	}
	return &r.record, nil
}

func (r *Reader) readFile(c *procmgr.Call, lsn LSN) error {
	if r.generation != c.Generation() {
		r.generation, r.window.data = c.Generation(), r.window.data[:0]
	}
	f := r.log.segments(c)
	raw, err := r.window.record(f, lsn, LSN(r.log.state.written.Load()))
	if err != nil {
		return err
	}
	seg, err := f.header(f.numberOf(lsn))
	if err == nil && !r.record.decode(raw, lsn, seg.salt) {
		err = f.corrupt(lsn, "the record there is damaged")
	}
	return err
}

// Scan calls visit for each record that begins in [from, to), in order, and stops
// at its first error. From is a record's LSN or End, or zero for the first record
// of a log that has never been trimmed. The record is valid during the visit.
func (r *Reader) Scan(c *procmgr.Call, from, to LSN, visit func(*Record) error) error {
	l, s := r.log, r.log.state
	to = min(to, l.End(c))
	for lsn := max(from, LSN(s.segmentSize)); lsn < to; {
		if lsn < s.start {
			next, err := l.skipCut(c, lsn)
			if err != nil {
				return err
			}
			if lsn = next; lsn >= to {
				break
			}
		}
		record, err := r.Read(c, lsn)
		if err != nil {
			return err
		}
		lsn = record.End()
		if err := visit(record); err != nil {
			return err
		}
		c.Check()
	}
	return nil
}

// skipCut returns where the log goes on from a position of an earlier generation.
func (l *Log) skipCut(c *procmgr.Call, lsn LSN) (LSN, error) {
	if l.region.Frozen() && lsn == l.mended.cut {
		return l.state.start, nil // no segment records this cut
	}
	return l.segments(c).resume(lsn, min(l.state.start+1, LSN(l.state.prepared.Load())))
}

// Roll redoes every record from a position, as for Scan, to the end of the log. It stops at
// the first error, and a type that is not registered is one.
func (l *Log) Roll(c *procmgr.Call, from LSN) error {
	return l.NewReader().Scan(c, from, l.End(c), func(r *Record) error {
		h, err := l.Handler(r)
		if err != nil || h.Redo == nil {
			return err
		}
		failpoint.Hit(failpoint.Redo)
		return h.Redo(c, r)
	})
}

// Unroll undoes a chain's records, newest first, back to the time when its Last
// was stop. Zero undoes them all. After a failure it can be called again.
func (l *Log) Unroll(c *procmgr.Call, chain *Chain, stop LSN) error {
	reader := l.NewReader()
	for lsn := chain.Last; lsn > stop; {
		r, err := reader.Read(c, lsn)
		if err != nil {
			return err
		}
		if r.Chain != chain.First {
			return fmt.Errorf("%w: the log record at %d is not of the chain that begins at %d", errs.ErrCorrupt, lsn, chain.First)
		}
		h, err := l.Handler(r)
		if lsn = r.Prev; err == nil && h.Undo != nil {
			err = h.Undo(c, chain, r)
		}
		if err != nil {
			return err
		}
		failpoint.Hit(failpoint.Rollback)
		c.Check()
	}
	return nil
}
