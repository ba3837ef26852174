package recovery

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

const (
	// throttleFactor times the checkpoint volume is the most that there is to redo.
	throttleFactor = 4
	// maxAge is how long changes stay without a checkpoint when few are made.
	maxAge = time.Minute
)

// A checkpoint is the body of its record: three LSNs, little-endian.
type checkpoint struct {
	redo    logmgr.LSN
	oldest  logmgr.LSN // where analysis starts; at most redo
	pending logmgr.LSN // at most oldest
}

func (k checkpoint) encode() []byte {
	le := binary.LittleEndian
	return le.AppendUint64(le.AppendUint64(le.AppendUint64(nil, uint64(k.redo)), uint64(k.oldest)), uint64(k.pending))
}

func decodeCheckpoint(r *logmgr.Record) (k checkpoint, err error) {
	if le := binary.LittleEndian; r.Type == checkpointType && len(r.Body) == 24 {
		k = checkpoint{logmgr.LSN(le.Uint64(r.Body)), logmgr.LSN(le.Uint64(r.Body[8:])), logmgr.LSN(le.Uint64(r.Body[16:]))}
	}
	if k.pending == 0 || k.pending > k.oldest || k.oldest > k.redo || k.redo > r.LSN {
		return k, fmt.Errorf("%w: the log record at %d is not a checkpoint", errs.ErrCorrupt, r.LSN)
	}
	return k, nil
}

func describeCheckpoint(r *logmgr.Record) string {
	k, err := decodeCheckpoint(r)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("redo from %d, oldest transaction %d, purge from %d", k.redo, k.oldest, k.pending)
}

// plan returns the checkpoint that could begin now. Pending work is asked for last:
// whoever logged some before the oldest writer has noted it by then.
func (m *Manager) plan(c *procmgr.Call) (k checkpoint) {
	k.redo, k.oldest = m.txns.OldestWriter(c)
	if k.pending = k.oldest; m.hooks.Pending != nil {
		if pending := m.hooks.Pending(c); pending != 0 {
			k.pending = min(pending, k.oldest)
		}
	}
	return k
}

// Checkpoint makes every earlier change durable in the data files, and trims the
// log. It waits for one that is under way, so the caller holds no latch. A failure loses
// nothing, but leaves the log as long as it was.
func (m *Manager) Checkpoint(c *procmgr.Call) error {
	return m.checkpointIf(c, func() bool { return !m.idle(c) })
}

// idle reports whether another checkpoint would change nothing.
func (m *Manager) idle(c *procmgr.Call) bool {
	return uint64(m.log.End(c)) == m.state.clean.Load()
}

func (m *Manager) checkpointIf(c *procmgr.Call, needed func() bool) error {
	s := m.state
	for needed() {
		if s.role.TryLock(c) {
			return m.checkpointAndResign(c)
		}
		if err := s.done.Wait(c, 0, func() bool { _, free := s.role.TryVersion(); return free || !needed() }); err != nil {
			return err
		}
	}
	return nil
}

func (m *Manager) checkpointAndResign(c *procmgr.Call) error {
	err := m.checkpoint(c)
	if err == nil {
		err = m.trim(c)
	}
	m.resign(c)
	if err != nil {
		return fmt.Errorf("libtp: taking a checkpoint: %w", err)
	}
	return nil
}

func (m *Manager) resign(c *procmgr.Call) {
	m.state.role.Unlock(c)
	m.state.done.Wake(c)
}

func (m *Manager) checkpoint(c *procmgr.Call) error {
	k := m.plan(c)
	if err := m.cache.Flush(c, k.redo); err != nil {
		return err
	}
	failpoint.Hit(failpoint.CheckpointPages)
	record := logmgr.Record{Body: k.encode()}
	var err error
	if record.LSN, err = m.log.Finish(c, nil, checkpointType, record.Body); err != nil {
		return err
	}
	if err := m.log.SetBookmark(c, record.LSN); err != nil {
		return err
	}
	m.adopt(k)
	if record.LSN == k.redo {
		m.state.clean.Store(uint64(record.End()))
	}
	m.kept.checkpoints.Add(1)
	failpoint.Hit(failpoint.CheckpointMarked)
	return nil
}

func (m *Manager) adopt(k checkpoint) {
	m.state.redo.Store(uint64(k.redo))
	m.state.keep.Store(uint64(k.pending))
	m.state.at.Store(time.Now().UnixNano())
}

// needed returns the oldest record that a restart or a snapshot may read.
func (m *Manager) needed(c *procmgr.Call) logmgr.LSN {
	return min(logmgr.LSN(m.Horizon(c)), logmgr.LSN(m.state.keep.Load()))
}

func (m *Manager) trim(c *procmgr.Call) error {
	keep := m.needed(c)
	m.state.trimmed.Store(uint64(keep))
	return m.log.Trim(c, keep)
}

func (m *Manager) backlog(c *procmgr.Call) int64 {
	redo := m.RedoFrom(c)
	return int64(m.log.End(c) - redo)
}

// due reports whether enough has been logged for a checkpoint, or an old
// transaction has ended and left enough to trim.
func (m *Manager) due(c *procmgr.Call) bool {
	if int64(m.plan(c).pending)-int64(m.state.keep.Load()) >= m.kept.volume {
		return true
	}
	return !m.idle(c) && (m.backlog(c) >= m.kept.volume || time.Since(time.Unix(0, m.state.at.Load())).Abs() >= maxAge)
}

func (m *Manager) inBackground(c *procmgr.Call) error {
	s := m.state
	if !s.role.TryLock(c) {
		return nil
	}
	if m.due(c) {
		return m.checkpointAndResign(c)
	}
	var err error
	if int64(m.needed(c))-int64(s.trimmed.Load()) >= m.kept.volume {
		err = m.trim(c)
	}
	m.resign(c)
	return err
}

// Throttle makes a writer wait if checkpoints have fallen too far behind. The
// caller holds no latch, and should hold no locks, so it is for the start of a transaction.
// It may take the checkpoint itself, and fails if that does or if the call's context ends.
func (m *Manager) Throttle(c *procmgr.Call) error {
	if m.backlog(c) < m.kept.volume {
		return nil
	}
	if _, free := m.state.role.TryVersion(); free {
		m.task.Kick()
	}
	return m.checkpointIf(c, func() bool { return m.backlog(c)/throttleFactor >= m.kept.volume && !m.idle(c) })
}

func (m *Manager) stop(c *procmgr.Call) error {
	if m.region.Frozen() {
		return nil
	}
	if err := m.txns.AbortPaused(c); err != nil {
		return err
	}
	return m.Checkpoint(c)
}
