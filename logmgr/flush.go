package logmgr

import (
	"fmt"
	"time"

	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/procmgr"
)

// maxUnsynced bounds what a mend has to rewrite, and what one sync has to wait for.
const maxUnsynced = 16 << 20

// write hands the ring's records to the kernel, unless those before upTo already
// are. A failure abandons the generation, since commits wait behind the gap.
func (l *Log) write(c *procmgr.Call, upTo LSN) {
	s := l.state
	s.writing.Lock(c)
	from, to := LSN(s.written.Load()), l.End(c)
	if from < min(upTo, to) {
		for at := from; at < to; {
			piece := l.ring[at%ringSize : min(at%ringSize+to-at, ringSize)]
			if err := l.segments(c).write(piece, at); err != nil {
				c.Abandon(fmt.Errorf("libtp: writing the log: %w", err))
			}
			at += LSN(len(piece))
		}
		s.written.Store(uint64(to))
		l.kept.bytes.Add(uint64(to - from))
	}
	s.writing.Unlock(c)
}

// syncAndUnlock makes all records durable. The caller holds the syncing latch. A
// failure keeps it: the kernel reports an error once, and whoever synced next
// would be told that all is well.
func (l *Log) syncAndUnlock(c *procmgr.Call) {
	s := l.state
	round := s.group.begin()
	from, to := l.Synced(c), l.End(c)
	if from < to {
		l.write(c, to)
		to = LSN(s.written.Load())
		failpoint.Hit(failpoint.LeaderWritten)
		if err := l.segments(c).sync(from, to); err != nil {
			c.Abandon(fmt.Errorf("libtp: syncing the log: %w", err))
		}
		failpoint.Hit(failpoint.LeaderSynced)
		s.synced.Store(uint64(to))
		l.kept.syncs.Add(1)
	}
	l.kept.commits.Add(s.group.end(round))
	l.unlockSyncing(c)
}

func (l *Log) unlockSyncing(c *procmgr.Call) {
	l.state.syncing.Unlock(c)
	l.state.group.done.Wake(c)
}

// Force returns when the record at lsn and all before it are durable. Unlike
// Await it waits for no group, and may be called with latches held.
func (l *Log) Force(c *procmgr.Call, lsn LSN) {
	s := l.state
	for l.Synced(c) <= min(lsn, l.End(c)-1) {
		if s.syncing.LockAt(c, s.syncing.Version(c)) {
			if l.Synced(c) > lsn {
				l.unlockSyncing(c)
				return
			}
			l.syncAndUnlock(c)
			return
		}
	}
}

// Preserve makes the record at lsn survive the death of every process, though not
// a power cut. It costs nothing unless the region is private.
func (l *Log) Preserve(c *procmgr.Call, lsn LSN) {
	if l.region.Volatile() {
		l.write(c, lsn+1)
	}
}

// flushInBackground keeps appenders from having to write, and syncs what no
// commit waits for. Only the task's goroutine calls it.
func (l *Log) flushInBackground(c *procmgr.Call) error {
	s := l.state
	if err := l.segments(c).closeBefore(l.segments(c).numberOf(LSN(s.trimmed.Load()))); err != nil {
		return err
	}
	end := l.End(c)
	if end == l.Synced(c) {
		return nil
	}
	if end-l.Synced(c) < maxUnsynced && time.Since(l.lastIdleSync) < flushPeriod/2 {
		l.write(c, end)
		return nil
	}
	l.lastIdleSync = time.Now()
	l.Force(c, end-1)
	return nil
}
