package libtp

import (
	"context"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

// Stats are the figures of all processes together. Counts run from when the first of
// them opened the environment. An unprotected one has only those of the cache.
type Stats struct {
	Cache        bufmgr.Stats
	Log          logmgr.Stats
	Locks        lockmgr.Stats
	Transactions txn.Stats
	Recovery     recovery.Stats
}

// Stats returns the environment's figures.
func (e *Env) Stats(ctx context.Context) (s Stats, err error) {
	if err := e.inner().Ready(ctx); err != nil {
		return s, err
	}
	m := &e.managers
	for err = ErrRestarted; IsRetryable(err); {
		err = m.Region.Do(ctx, func(c *procmgr.Call) error {
			if s.Cache = m.Cache.Stats(c); m.Log != nil {
				s.Log, s.Locks, s.Transactions, s.Recovery = m.Log.Stats(c), m.Locks.Stats(c), m.Txns.Stats(c), m.Recovery.Stats(c)
			}
			return nil
		})
	}
	return s, err
}

// Locks lists who holds which lock, and who waits for whom, in all processes.
func (e *Env) Locks(ctx context.Context) ([]access.Lock, error) { return e.inner().Locks(ctx) }

// ReadLog yields the log's records, from the oldest that a recovery would need to the present
// end, until yield returns false. Their wording is for people, and may change. A reader
// that is so slow that a checkpoint overtakes it gets logmgr.ErrTrimmed.
func (e *Env) ReadLog(ctx context.Context, yield func(access.LogRecord) bool) error {
	if yield == nil {
		return errNilFunction
	}
	return e.inner().ReadLog(ctx, yield)
}
