package logmgr

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/libtp/libtp/procmgr"
)

// rememberedCuts is how many rebuilds a committer can sleep through and still
// learn its outcome.
const rememberedCuts = 1 << 13

// kept is the part of the log's memory that outlives rebuilds.
type kept struct {
	commits, syncs, bytes atomic.Uint64

	cuts [rememberedCuts]struct {
		generation atomic.Uint64
		cut        LSN
	}
}

// recordCut notes where a generation's log ends. Only the first note counts: a
// repeated mend may see records of the recovery that followed.
func (k *kept) recordCut(g procmgr.Generation, cut LSN) {
	if entry := &k.cuts[g%rememberedCuts]; entry.generation.Load() != uint64(g) {
		entry.generation.Store(0)
		entry.cut = cut
		entry.generation.Store(uint64(g))
	}
}

// A farewell is how far the log was durable when this process closed the region.
type farewell struct {
	done       chan struct{} // closed when the other fields are final
	generation procmgr.Generation
	synced     LSN
}

// reap syncs the log for a process that is gone, or going.
func (l *Log) reap(c *procmgr.Call, p procmgr.ProcessID) error {
	l.Force(c, l.End(c))
	if p == l.region.Process() {
		l.farewell.generation, l.farewell.synced = c.Generation(), l.Synced(c)
	}
	return nil
}

// Survived tells a committer whose call ended with procmgr.ErrRestarted or
// procmgr.ErrClosed whether its record at lsn, appended in generation g, is in the
// log for good. It is called outside the gate, and waits for the rebuild or the
// Close. After an error the answer is unknown.
func (l *Log) Survived(ctx context.Context, g procmgr.Generation, lsn LSN) (survived bool, err error) {
	err = l.region.Do(ctx, func(*procmgr.Call) error {
		entry := &l.kept.cuts[g%rememberedCuts]
		if entry.generation.Load() != uint64(g) {
			return fmt.Errorf("libtp: generation %d has not ended, or more than %d have since", g, rememberedCuts)
		}
		survived = lsn < entry.cut
		return nil
	})
	if !errors.Is(err, procmgr.ErrClosed) {
		return survived, err
	}
	select {
	case <-l.farewell.done:
	case <-ctx.Done():
		return false, ctx.Err()
	}
	if l.farewell.generation == g && lsn < l.farewell.synced {
		return true, nil
	}
	return false, err
}
