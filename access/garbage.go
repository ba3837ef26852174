package access

import (
	"context"
	"errors"
	"math"
	"sync/atomic"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

const (
	// purgeAfter is how much garbage makes a committer purge. Those who make it then
	// keep up with it, however busy the processor is.
	purgeAfter = 128
	// roundRecords bounds one round of purge.
	roundRecords = 8192
)

// garbage is the stretch of the log in which there may be work for purge.
type garbage struct {
	role procmgr.Latch // held for a round of purge, or to keep one from running

	latch      procmgr.Latch
	from, last logmgr.LSN   // from is zero if there is none
	notes      atomic.Int64 // since the latest round began
	_          [shm.CacheLine - 40]byte
}

// noteGarbage must be called before the transaction that logged the garbage ends.
func (s *Store) noteGarbage(c *procmgr.Call, from, last logmgr.LSN) {
	g := &s.state.garbage
	g.latch.Lock(c)
	if g.from == 0 || from < g.from {
		g.from = from
	}
	g.last = max(g.last, last)
	g.notes.Add(1)
	g.latch.Unlock(c)
}

func (g *garbage) stretch(c *procmgr.Call) (from, last logmgr.LSN) {
	g.latch.Lock(c)
	defer g.latch.Unlock(c)
	return g.from, g.last
}

// advance notes that purge has got to a record. If it has dealt with all up to what
// was the last one, and that still is, nothing is left.
func (g *garbage) advance(c *procmgr.Call, to, finished logmgr.LSN) {
	g.latch.Lock(c)
	if g.from = to; finished == g.last {
		g.from = 0
	}
	g.latch.Unlock(c)
}

func (s *Store) pendingGarbage(c *procmgr.Call) logmgr.LSN {
	from, _ := s.state.garbage.stretch(c)
	return from
}

// purgeIfDue is called by a committer that has left garbage. What fails here is tried
// again, and reported, in the background.
func (s *Store) purgeIfDue(ctx context.Context) {
	_ = s.region.Do(ctx, func(c *procmgr.Call) error {
		if s.state.garbage.notes.Load() < purgeAfter {
			return nil
		}
		r, err := s.purgeRound(c, math.MaxUint64)
		if r.unfinished || r.needsCheckpoint {
			s.purger.Kick()
		}
		return err
	})
}

// purgeAll purges what was logged before the call, as far as snapshots allow.
func (s *Store) purgeAll(c *procmgr.Call) error {
	r, err := s.purgeUpTo(c, s.log.End(c))
	if err != nil || !r.needsCheckpoint {
		return err
	}
	if err := s.recovery.Checkpoint(c); err != nil {
		return err
	}
	_, err = s.purgeUpTo(c, s.log.End(c))
	return err
}

func (s *Store) purgeUpTo(c *procmgr.Call, limit logmgr.LSN) (all roundResult, err error) {
	for r := (roundResult{unfinished: true}); r.unfinished && err == nil; {
		r, err = s.purgeRound(c, limit)
		all.needsCheckpoint = all.needsCheckpoint || r.needsCheckpoint
	}
	return all, err
}

// purgeAtClose leaves the next opener nothing to do. If it cannot, that is no reason
// not to close, as the checkpoint keeps the work.
func (s *Store) purgeAtClose(c *procmgr.Call) error {
	if s.region.Frozen() {
		return nil
	}
	if err := s.purgeAll(c); err != nil && !errors.Is(err, context.Canceled) {
		s.opts.Logger.Warn("libtp: purge failed at close", "dir", s.region.Dir(), "error", err)
	}
	return nil
}
