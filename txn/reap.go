package txn

import (
	"errors"
	"fmt"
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
// transactions that have been paused for too long.
func (m *Manager) tidy(c *procmgr.Call) error {
	m.finishCommits(c)
	var failures error
	for range m.state.paused.Load() {
		now := time.Now().UnixNano()
		t := Txn{m: m, call: c, berth: new(berth)}
		if !t.unpark(c, func(s *slot) bool { return s.parked == paused && s.deadline <= now }) {
			break
		}
		if err := t.abort(c); err != nil {
			failures = errors.Join(failures, err)
			continue
		}
		t.vacate(c)
	}
	return failures
}

// vacate gives the berth back, between transactions.
func (t *Txn) vacate(c *procmgr.Call) {
	if t.owner != nil {
		t.owner.Free(c)
	}
	t.m.freeSlot(c, t.slot)
	*t.berth, t.locked = berth{}, false
}
