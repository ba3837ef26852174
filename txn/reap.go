package txn

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// reap ends the transactions of a process that is gone. The lock manager, whose
// turn comes next, releases their locks.
func (m *Manager) reap(c *procmgr.Call, p procmgr.ProcessID) error {
	m.finishCommits(c)
	var theirs []*slot
	m.state.latch.Lock(c)
	for s := range m.slots {
		if s.process == p {
			theirs = append(theirs, s)
		}
	}
	m.state.latch.Unlock(c)
	for _, s := range theirs {
		if err := m.undo(c, s); err != nil {
			return fmt.Errorf("libtp: rolling back transaction %d: %w", s.chain.First, err)
		}
		m.freeSlot(c, s)
	}
	return nil
}

// finishCommits does for all committers in the queue what they would do themselves.
func (m *Manager) finishCommits(c *procmgr.Call) {
	if pending := logmgr.LSN(m.state.pending.Load()); pending != 0 {
		m.log.Force(c, pending)
		m.publish(c)
	}
}

// tidy finishes the commits that nobody waits for any more, and rolls back the
// transactions that have been dropped, or paused for too long.
func (m *Manager) tidy(c *procmgr.Call) error {
	m.mu.Lock()
	orphans := m.orphans
	m.orphans = nil
	m.mu.Unlock()
	m.finishCommits(c)
	var failures error
	for _, b := range orphans {
		if b.generation == c.Generation() {
			failures = errors.Join(failures, (&Txn{m: m, call: c, berth: &b, locked: b.owner != nil}).discard(c))
		} else if b.generation > c.Generation() {
			m.orphan(&b)
		}
	}
	return errors.Join(failures, m.expire(c, time.Now().UnixNano()))
}

// AbortPaused rolls back all paused transactions, when nobody is left to resume them.
func (m *Manager) AbortPaused(c *procmgr.Call) error { return m.expire(c, math.MaxInt64) }

func (m *Manager) expire(c *procmgr.Call, now int64) (failures error) {
	for range m.state.paused.Load() {
		t := Txn{m: m, call: c, berth: new(berth)}
		if !t.unpark(c, func(s *slot) bool { return s.parked == paused && s.deadline <= now }) {
			break
		}
		failures = errors.Join(failures, t.discard(c))
	}
	return failures
}

func (t *Txn) discard(c *procmgr.Call) error {
	err := t.abort(c)
	if err == nil {
		t.vacate(c)
	}
	return err
}

// vacate gives the berth back, between transactions.
func (t *Txn) vacate(c *procmgr.Call) {
	if t.owner != nil {
		t.owner.Free(c)
	}
	t.m.freeSlot(c, t.slot)
	*t.berth, t.locked = berth{}, false
}
