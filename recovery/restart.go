package recovery

import (
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// restart brings the pages and the transaction table to where the log ends.
func (m *Manager) restart(c *procmgr.Call) error {
	if m.kept.restarts.Add(1) == 1 {
		m.kept.volume, m.kept.retention = m.opts.CheckpointVolume, m.opts.LogRetention
	}
	bookmark := m.log.Bookmark(c)
	if bookmark == 0 {
		return m.create(c)
	}
	record, err := m.log.NewReader().Read(c, bookmark)
	if err != nil {
		return err
	}
	k, err := decodeCheckpoint(record)
	if err != nil {
		return err
	}
	m.adopt(k)
	if err := m.cache.Repair(c, k.redo); err != nil {
		return err
	}
	var analysis txn.Analysis
	redone, err := m.repeatHistory(c, k, &analysis)
	if err != nil {
		return err
	}
	if m.hooks.Redone != nil {
		if err := m.hooks.Redone(c, k.pending); err != nil {
			return err
		}
	}
	if analysis.Losers() > 0 && m.region.Frozen() {
		return m.unrecoverable()
	}
	if redone == 0 {
		m.state.clean.Store(uint64(m.log.End(c)))
	}
	if err := m.txns.Restart(c, &analysis); err != nil {
		return err
	}
	// The checkpoint is left to the background, to keep the pause short, unless
	// failures have come so fast that none has finished for a long time.
	if redone/2 >= m.kept.volume {
		return m.Checkpoint(c)
	}
	return nil
}

func (m *Manager) create(c *procmgr.Call) error {
	if m.region.Frozen() {
		return m.unrecoverable()
	}
	if m.hooks.Create != nil {
		if err := m.hooks.Create(c); err != nil {
			return err
		}
	}
	return m.Checkpoint(c)
}

// repeatHistory is analysis and redo. It returns how many bytes of records the
// checkpoint did not cover.
func (m *Manager) repeatHistory(c *procmgr.Call, k checkpoint, analysis *txn.Analysis) (redone int64, err error) {
	err = m.log.NewReader().Scan(c, k.oldest, m.log.End(c), func(r *logmgr.Record) error {
		h, err := m.log.Handler(r)
		if err != nil {
			return err
		}
		analysis.Observe(r)
		if r.LSN < k.redo || r.Type == checkpointType {
			return nil
		}
		if redone += int64(r.End() - r.LSN); h.Redo == nil {
			return nil
		}
		if m.region.Frozen() {
			return m.unrecoverable()
		}
		failpoint.Hit(failpoint.Redo)
		return h.Redo(c, r)
	})
	return redone, err
}

func (m *Manager) unrecoverable() error {
	return fmt.Errorf("%w: %s was not closed cleanly, and recovering it takes the right to write; "+
		"open it once with that right, or copy it to where you have it", errs.ErrReadOnly, m.region.Dir())
}
