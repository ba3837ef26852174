package logmgr

import (
	"cmp"
	"errors"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/procmgr"
)

// GroupCommit says how long a committer waits for others to share its sync. The
// log is synced as soon as any one threshold is met. Zero values mean the defaults.
type GroupCommit struct {
	// MinActive is the number of active committers below which nobody waits. The
	// default is 2, and a lone committer never waits.
	MinActive int
	// WaitingShare is the share of the active committers that must be waiting,
	// from 0 to 1. The default is 1.
	WaitingShare float64
	// Bytes is the amount of unsynced log. The default is 1 MiB.
	Bytes int64
	// MaxDelay is the time waited. The default is as long as two syncs take, and at most 1 ms:
	// committers who take longer to gather do better in two groups, of which one works while
	// the other waits.
	MaxDelay time.Duration
}

func (g *GroupCommit) setDefaults() {
	g.MinActive = max(g.MinActive, 2)
	g.WaitingShare = min(cmp.Or(g.WaitingShare, 1), 1)
	g.Bytes = cmp.Or(g.Bytes, 1<<20)
}

func (g *GroupCommit) patience() time.Duration { return max(cmp.Or(g.MaxDelay, time.Millisecond), 1) }

// maxRespite is the most rounds that go ungathered after gathering has failed.
const maxRespite = 64

// A group counts committers. The counts only grow, so one who dies or gives up
// leaves nothing to correct.
type group struct {
	arrived atomic.Uint64
	served  atomic.Uint64 // arrived, when the latest sync began
	active  atomic.Uint64 // served by the latest sync, or arrived during it
	// respite is how many more rounds nobody waits in. Committers who do not
	// come straight back, as in a server with sporadic requests, would otherwise
	// be waited for in vain in every other round.
	respite atomic.Int32
	penalty int32 // the next respite; guarded by the syncing latch
	done    procmgr.Signal
	// due is when the latest sync had been over for as long as two take, in Unix nanoseconds.
	// Arrivals look at it, as no timer is that fine.
	due      atomic.Int64
	duration time.Duration // a running mean, guarded by the syncing latch
	// keeper is one more than the version of the syncing latch for which somebody keeps the time.
	keeper atomic.Uint64
}

// A round is the committers of one sync, as a range of arrivals.
type round struct {
	from, to uint64
	began    time.Time
}

func (g *group) begin() round {
	to := g.arrived.Load()
	return round{g.served.Swap(to), to, time.Now()}
}

// end returns the size of the round.
func (g *group) end(r round) uint64 {
	if r.to != r.from {
		g.active.Store(g.arrived.Load() - r.from)
		now := time.Now()
		g.duration += (min(now.Sub(r.began), 2*g.duration+time.Millisecond) - g.duration) / 8
		g.due.Store(now.Add(2 * g.duration).UnixNano())
	}
	return r.to - r.from
}

// learn notes whether a round's leader had to give up waiting.
func (g *group) learn(overdue bool) {
	switch {
	case overdue:
		g.respite.Store(g.penalty)
		g.penalty = min(2*g.penalty+1, maxRespite)
	case g.respite.Load() > 0:
		g.respite.Add(-1)
	case g.active.Load() > 1:
		g.penalty /= 2
	}
}

func (l *Log) gathered(c *procmgr.Call) bool {
	g, limits := &l.state.group, &l.opts.GroupCommit
	served, active := g.served.Load(), g.active.Load()
	return active < uint64(limits.MinActive) ||
		float64(g.arrived.Load()-served) >= limits.WaitingShare*float64(active) ||
		int64(l.End(c)-l.Synced(c)) >= limits.Bytes ||
		g.respite.Load() > 0 ||
		limits.MaxDelay == 0 && time.Now().UnixNano() >= g.due.Load()
}

// Await returns when the record at lsn and all before it are durable, sharing
// the sync with other committers. The caller holds no latch. If the call fails or
// unwinds, the record may or may not be durable: see Survived.
func (l *Log) Await(c *procmgr.Call, lsn LSN) error {
	s := l.state
	lsn = min(lsn, l.End(c)-1)
	if l.Synced(c) > lsn {
		return nil
	}
	arrival := s.group.arrived.Add(1)
	for overdue := false; ; {
		seen, idle := s.syncing.TryVersion()
		if l.Synced(c) > lsn {
			// A sync that began before the arrival may have served it. It would
			// then count in the next round, as a second committer.
			if s.group.served.CompareAndSwap(arrival-1, arrival) {
				l.kept.commits.Add(1)
			}
			return nil
		}
		if idle && (overdue || l.gathered(c)) {
			if s.syncing.LockAt(c, seen) {
				s.group.learn(overdue)
				l.syncAndUnlock(c)
			}
			continue
		}
		var err error
		if overdue, err = l.awaitRound(c, lsn, seen, idle); err != nil {
			return err
		}
	}
}

// awaitRound sleeps until a sync has ended, or is overdue. One waiter keeps the time for all,
// since a timer costs its process a wake-up. If it dies, the background sync stands in.
func (l *Log) awaitRound(c *procmgr.Call, lsn LSN, seen procmgr.Version, idle bool) (overdue bool, err error) {
	s, g := l.state, &l.state.group
	var patience time.Duration
	keeper := uint64(seen) + 1
	if idle && g.keeper.Load() != keeper && g.keeper.Swap(keeper) != keeper {
		patience = l.opts.GroupCommit.patience()
	}
	err = g.done.Wait(c, patience, func() bool {
		now, idle := s.syncing.TryVersion()
		return idle && (now != seen || g.keeper.Load() != keeper) || l.Synced(c) > lsn
	})
	if overdue = errors.Is(err, procmgr.ErrTimeout); overdue {
		return true, nil
	}
	if err != nil && patience != 0 && g.keeper.CompareAndSwap(keeper, 0) {
		g.done.Wake(c)
	}
	return false, err
}
