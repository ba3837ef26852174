package libtp

import (
	"context"
	"errors"
	"fmt"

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
	Cache        CacheStats
	Log          LogStats
	Locks        LockStats
	Transactions TxStats
	Recovery     RecoveryStats
}

// The parts of Stats. Each manager's package describes the fields of its own.
type (
	// CacheStats has Frames, FramesUsed, FramesDirty, Reads, Writes and Evictions.
	CacheStats = bufmgr.Stats
	// LogStats has Commits, Syncs and Bytes.
	LogStats = logmgr.Stats
	// LockStats has Waits, Deadlocks, Timeouts and Escalations.
	LockStats = lockmgr.Stats
	// TxStats has Writers, Snapshots, Prepared and Paused.
	TxStats = txn.Stats
	// RecoveryStats has Checkpoints, Rebuilds, RedoBytes and HeldBytes.
	RecoveryStats = recovery.Stats
)

// TableStats counts the records, bytes and pages of a table or an index. See [access.TableStats].
type TableStats = access.TableStats

// A Lock is what one transaction holds or wants of a table, a key or a gap. See [access.Lock].
type Lock = access.Lock

// A LogRecord is a record of the log, for people to read. See [access.LogRecord].
type LogRecord = access.LogRecord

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
func (e *Env) Locks(ctx context.Context) ([]Lock, error) { return e.inner().Locks(ctx) }

// ReadLog yields the log's records, from the oldest that a recovery would need to the present
// end, until yield returns false. Their wording is for people, and may change. A reader
// that is so slow that a checkpoint overtakes it gets ErrSnapshotTooOld.
func (e *Env) ReadLog(ctx context.Context, yield func(LogRecord) bool) error {
	if yield == nil {
		return errNilFunction
	}
	err := e.inner().ReadLog(ctx, yield)
	if errors.Is(err, logmgr.ErrTrimmed) {
		return fmt.Errorf("%w: %w", ErrSnapshotTooOld, err)
	}
	return err
}
