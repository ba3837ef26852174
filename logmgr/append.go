package logmgr

import (
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// A Chain links the records of one transaction, so that they can be unrolled.
// The zero value is empty. It may live in the region, and has one user at a time.
type Chain struct {
	First, Last LSN
	// Reserved is the room that the log holds for the chain's rollback and end.
	Reserved int64
}

const (
	// NoUndo is the undoSize of a record that is never compensated.
	NoUndo = -1
	// finishSpace is reserved for the record that finishes a chain.
	finishSpace = 64
	// headroom is left by ordinary appends, so that a checkpoint can still be
	// logged, and the log trimmed, when the disk is full.
	headroom = 8 << 10
	// choreInterval is how much is appended between looks at the tasks.
	choreInterval = 32 << 10
)

// Append adds a record and returns its LSN. The record is not durable yet. Unless
// chain is nil the record joins it, and room is reserved for a compensation with
// a body of undoSize bytes. After an error nothing has been appended: the type is not
// registered, a size is past MaxBody, or the disk is full.
func (l *Log) Append(c *procmgr.Call, chain *Chain, t Type, body []byte, undoSize int) (LSN, error) {
	r, reserve := Record{Type: t, Body: body}, int64(0)
	if chain != nil {
		r.Prev = chain.Last
		if undoSize != NoUndo {
			if uint(undoSize) > MaxBody {
				return 0, fmt.Errorf("%w: an undoSize of %d is not NoUndo, or from 0 to %d", errs.ErrInvalid, undoSize, MaxBody)
			}
			reserve = spaceFor(undoSize)
		}
		if chain.First == 0 {
			reserve += finishSpace
		}
	}
	return l.append(c, chain, &r, reserve, headroom)
}

// Compensate adds the record of an undo, using the chain's reserved room. Unroll
// passes from it to the record before undone, so nothing is undone twice.
func (l *Log) Compensate(c *procmgr.Call, chain *Chain, undone *Record, t Type, body []byte) (LSN, error) {
	if h := l.handler(t); h != nil && h.Undo != nil {
		return 0, fmt.Errorf("%w: log record type %d has an Undo, so it cannot be that of a compensation", errs.ErrInvalid, t)
	}
	r := Record{Type: t, Prev: undone.Prev, Body: body}
	return l.append(c, chain, &r, -min(spaceFor(len(body)), max(chain.Reserved-finishSpace, 0)), 0)
}

// Finish adds the last record of a chain and gives back its reserved room. With
// a body of up to 32 bytes it succeeds on a full disk. So, within reason, does a
// Finish of no chain, which is for records that let the log be trimmed.
func (l *Log) Finish(c *procmgr.Call, chain *Chain, t Type, body []byte) (LSN, error) {
	r, reserve := Record{Type: t, Body: body}, int64(0)
	if chain != nil {
		r.Prev, reserve = chain.Last, -chain.Reserved
	}
	return l.append(c, chain, &r, reserve, 0)
}

// Commit is Finish and then Await.
func (l *Log) Commit(c *procmgr.Call, chain *Chain, t Type, body []byte) (LSN, error) {
	lsn, err := l.Finish(c, chain, t, body)
	if err != nil {
		return 0, err
	}
	return lsn, l.Await(c, lsn)
}

// Reserve promises room to a chain that began in an earlier generation.
func (l *Log) Reserve(c *procmgr.Call, chain *Chain, size int64) {
	l.state.appending.Lock(c)
	chain.Reserved += size
	l.state.reserved += size
	l.state.appending.Unlock(c)
}

func (l *Log) append(c *procmgr.Call, chain *Chain, r *Record, reserve, spare int64) (LSN, error) {
	if len(r.Body) > MaxBody {
		return 0, fmt.Errorf("%w: a log record of %d bytes; the limit is %d", errs.ErrTooLarge, len(r.Body), MaxBody)
	}
	if l.handler(r.Type) == nil {
		return 0, fmt.Errorf("%w: log record type %d is not registered", errs.ErrInvalid, r.Type)
	}
	s, size := l.state, spaceFor(len(r.Body))
	for {
		s.appending.Lock(c)
		r.LSN = LSN(s.end.Load())
		need := r.LSN + LSN(size)
		if spare != 0 || chain == nil || chain.First == 0 {
			need += LSN(s.reserved + reserve + spare)
		}
		if l.hasRoom(r.LSN+LSN(size), need) {
			break
		}
		s.appending.Unlock(c)
		if err := l.makeRoom(c, r.LSN+LSN(size), need); err != nil {
			return 0, err
		}
	}
	if chain != nil {
		if chain.First == 0 {
			chain.First = r.LSN
		}
		r.Chain, chain.Last = chain.First, r.LSN
		chain.Reserved += reserve
		s.reserved += reserve
	}
	at := int64(r.LSN % ringSize)
	r.encode(l.ring[at:], LSN(s.synced.Load()), s.salt)
	if at+size > ringSize {
		copy(l.ring, l.ring[ringSize:at+size])
	}
	failpoint.Hit(failpoint.LogAppend)
	s.end.Store(uint64(r.LSN) + uint64(size))
	chores := r.LSN >= s.nextChore
	// The next append would otherwise wait for memory with the latch held.
	shm.PrefetchToWrite(&l.ring[(at+size)%ringSize+8*shm.CacheLine], 3)
	if chores {
		s.nextChore = r.LSN + choreInterval
		s.spokenFor.Store(uint64(r.LSN) + uint64(size+s.reserved))
	}
	s.appending.Unlock(c)
	if chores {
		l.kickTasks()
	}
	return r.LSN, nil
}

// hasRoom reports whether the ring can take records up to end, and the files up
// to need.
func (l *Log) hasRoom(end, need LSN) bool {
	return end <= LSN(l.state.written.Load())+ringCapacity && need <= LSN(l.state.prepared.Load())
}

func (l *Log) makeRoom(c *procmgr.Call, end, need LSN) error {
	if l.region.Frozen() {
		return fmt.Errorf("%w: the log in %s cannot be written", errs.ErrReadOnly, l.region.Dir())
	}
	if end > LSN(l.state.written.Load())+ringCapacity {
		l.write(c, end-ringCapacity)
	}
	return l.prepare(c, need)
}

// MakeRoom does now the I/O that appending some bytes would otherwise do. A caller
// uses it before taking a latch that others should not wait for during I/O. It
// promises nothing, and leaves any failure for Append to report.
func (l *Log) MakeRoom(c *procmgr.Call, size int) {
	end := l.End(c) + LSN(size) + choreInterval
	if end > LSN(l.state.written.Load())+ringCapacity {
		l.write(c, end-ringCapacity)
	}
}

func (l *Log) kickTasks() {
	s := l.state
	if s.end.Load()-s.written.Load() >= ringSize/4 {
		l.flusher.Kick()
	}
	if ahead, wanted := l.lookahead(); ahead < wanted {
		l.preparer.Kick()
	}
}
