package txn

import (
	"errors"
	"fmt"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// Commit ends the transaction. Nil means that it is committed and visible, and on
// disk unless NoSync is set. ErrCommitUnknown means that it may be. Any other
// error means that it is not.
func (t *Txn) Commit() error {
	return t.conclude(func(c *procmgr.Call, record *logmgr.LSN) error {
		err := t.checkWhole()
		if err == nil {
			err = t.commit(c, !t.m.opts.NoSync, record)
		}
		if err != nil && *record == 0 && t.slot.in(writing) {
			err = errors.Join(err, t.abort(c))
		}
		return err
	})
}

func (t *Txn) checkWhole() error {
	if t.halfUndone {
		return fmt.Errorf("%w: a rollback to a savepoint has failed, so the transaction is half undone", errs.ErrInvalid)
	}
	return nil
}

// conclude ends the transaction by a step whose log record decides its fate. The
// step notes the record as soon as it is appended.
func (t *Txn) conclude(step func(c *procmgr.Call, record *logmgr.LSN) error) error {
	if !t.running {
		return ErrTxDone
	}
	entered := false
	err := t.call.Do(func() error { entered = true; return step(t.call, &t.deciding) })
	if !entered && errors.Is(err, errs.ErrInvalid) {
		return err // called inside Do, so the transaction goes on
	}
	defer t.end()
	record := t.deciding
	if t.deciding = 0; err == nil || record == 0 {
		return err
	}
	t.m.orphan(t.berth) // the slot may still be in the queue
	if errors.Is(err, ErrRestarted) || errors.Is(err, procmgr.ErrClosed) {
		var survived bool
		if survived, err = t.m.log.Survived(t.call.Context(), t.call.Generation(), record); survived {
			return nil
		} else if err == nil {
			return ErrRestarted
		}
	}
	return fmt.Errorf("%w: %w", ErrCommitUnknown, err)
}

func (t *Txn) commit(c *procmgr.Call, durable bool, record *logmgr.LSN) (err error) {
	m, s := t.m, t.slot
	if s.in(unlisted) {
		t.release(c)
		return t.awaitSources(c)
	}
	m.state.latch.Lock(c)
	if *record, err = m.log.Finish(c, &s.chain, commitType, nil); err != nil {
		m.state.latch.Unlock(c)
		return err
	}
	if durable {
		m.state.pending.Store(uint64(*record))
	}
	pending := logmgr.LSN(m.state.pending.Load())
	if pending == 0 {
		m.delist(s)
	} else {
		s.durable = durable
		s.phase.Store(uint32(committed))
		m.queue.PushBack(&m.state.queue, s)
	}
	m.state.latch.Unlock(c)
	failpoint.Hit(failpoint.CommitAppended)

	t.release(c)
	if !durable {
		m.log.Preserve(c, *record)
	}
	if pending == 0 {
		return nil
	}
	if err = m.log.Await(c, pending); err == nil && s.in(committed) {
		m.publish(c)
	}
	return err
}

// awaitSources waits for the commits whose data the transaction may have read
// under locks that they had released early.
func (t *Txn) awaitSources(c *procmgr.Call) error {
	if !t.locked {
		return nil
	}
	pending := logmgr.LSN(t.m.state.pending.Load())
	if pending == 0 {
		return nil
	}
	err := t.m.log.Await(c, pending)
	if err == nil {
		t.m.publish(c)
	}
	return err
}

// publish makes visible the commits that are ready, whoever's they are.
func (m *Manager) publish(c *procmgr.Call) {
	t := m.state
	t.latch.Lock(c)
	synced := m.log.Synced(c)
	for s := m.queue.First(&t.queue); s != nil && (!s.durable || s.chain.Last < synced); s = m.queue.First(&t.queue) {
		m.queue.Remove(&t.queue, s)
		m.delist(s)
	}
	if t.queue.Empty() {
		t.pending.Store(0)
	}
	t.latch.Unlock(c)
}

// Abort ends the transaction and undoes it. It is not committed, whatever the
// result. An error says that the undo failed and goes on in the background, or
// that what the transaction has read may not be durable.
func (t *Txn) Abort() error {
	return t.conclude(func(c *procmgr.Call, _ *logmgr.LSN) error {
		if err := t.abort(c); err != nil {
			return err
		}
		return t.awaitSources(c)
	})
}

func (t *Txn) abort(c *procmgr.Call) error {
	if err := t.m.undo(c, t.slot); err != nil {
		// Its locks must stay until it is undone.
		t.slot.horizon.Store(0)
		t.park(c, paused, 0, time.Time{})
		return fmt.Errorf("libtp: rolling back: %w", err)
	}
	t.release(c)
	return nil
}

// undo rolls a slot's transaction back, if it has written, and ends its chain.
func (m *Manager) undo(c *procmgr.Call, s *slot) error {
	if !s.in(writing) {
		return nil
	}
	if err := m.log.Unroll(c, &s.chain, 0); err != nil {
		return err
	}
	m.log.MakeRoom(c, 0)
	m.state.latch.Lock(c)
	defer m.state.latch.Unlock(c)
	_, err := m.log.Finish(c, &s.chain, abortType, nil)
	if err == nil {
		m.delist(s)
	}
	return err
}
