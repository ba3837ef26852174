package txn

import (
	"math"
	"slices"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// ErrSnapshotTooOld means that a snapshot has been given up, to bound the log.
var ErrSnapshotTooOld = errs.ErrSnapshotTooOld

// expired is the horizon of a snapshot that has been given up. No LSN is so small.
const expired = 1

// A Snapshot is the set of commits that were visible at one moment.
type Snapshot struct {
	horizon ID   // all writers before it are seen
	limit   ID   // none from it on is
	hidden  []ID // those in between that are not, ascending
	ended   uint64
}

// Sees reports whether a writer's changes belong to the snapshot. It may say so of
// one that was rolled back, which has left none.
func (s *Snapshot) Sees(writer ID) bool { return writer < s.horizon || s.seesRecent(writer) }

// Horizon returns an ID before which the snapshot sees every writer.
func (s *Snapshot) Horizon() ID { return s.horizon }

func (s *Snapshot) seesRecent(writer ID) bool {
	_, hidden := slices.BinarySearch(s.hidden, writer)
	return writer < s.limit && !hidden
}

// Snapshot takes a snapshot, which is good until the transaction ends or takes
// another. Until then Manager.Horizon does not pass the writers that it cannot see.
func (t *Txn) Snapshot(c *procmgr.Call) *Snapshot {
	if !t.active(c) {
		return new(Snapshot)
	}
	m, s := t.m, &t.snapshot
	if s.limit == ID(m.log.End(c)) && s.ended == m.state.ended.Load() {
		// Horizon reads the writers and then the slots. If it misses this store, it
		// read the writers before the second look, when they were still the same.
		t.hold()
		if s.ended == m.state.ended.Load() {
			return s
		}
	}
	m.state.latch.Lock(c)
	s.limit, s.ended, s.hidden = ID(m.log.End(c)), m.state.ended.Load(), s.hidden[:0]
	for w := m.writers.First(&m.state.writers); w != nil; w = m.writers.Next(w) {
		s.hidden = append(s.hidden, ID(w.chain.First))
	}
	s.setHorizon()
	t.hold()
	m.state.latch.Unlock(c)
	return s
}

func (s *Snapshot) setHorizon() {
	if s.horizon = s.limit; len(s.hidden) > 0 {
		s.horizon = s.hidden[0]
	}
}

func (t *Txn) hold() {
	if t.slot.since.Load() != uint64(t.snapshot.limit) {
		t.slot.since.Store(uint64(t.snapshot.limit))
	}
	t.slot.horizon.Store(uint64(t.snapshot.horizon))
}

// KeepSnapshot exempts the transaction's snapshot from being given up, for work that
// ends by itself and could not succeed otherwise, such as a backup.
func (t *Txn) KeepSnapshot(c *procmgr.Call) {
	if t.active(c) {
		t.slot.since.Store(math.MaxInt64)
	}
}

// CheckSnapshot fails if the transaction's snapshot has been given up. A reader
// calls it after reading, since what it needed may have gone meanwhile.
func (t *Txn) CheckSnapshot(c *procmgr.Call) error {
	if !t.active(c) {
		return t.whyInactive()
	}
	if t.slot.horizon.Load() == expired {
		return ErrSnapshotTooOld
	}
	return nil
}

// Horizon returns an ID such that all older writers are over, and seen by every
// snapshot present or future. No rollback or snapshot needs the log before it.
//
// It first gives up the snapshots during whose lives more than retention bytes have
// been logged.
func (m *Manager) Horizon(c *procmgr.Call, retention int64) ID {
	end, oldest := m.OldestWriter(c)
	for s := range m.slots {
		horizon := s.horizon.Load()
		if horizon <= expired {
			continue
		}
		if int64(end)-int64(s.since.Load()) <= retention || !s.horizon.CompareAndSwap(horizon, expired) {
			oldest = min(oldest, logmgr.LSN(horizon))
		}
	}
	return ID(oldest)
}
