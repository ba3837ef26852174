package command

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/libtp/libtp"
)

// A Metric is one figure. As Prometheus has it, a name that ends in _total is a counter's.
type Metric struct {
	Name, Help string
	Value      uint64
}

// WriteMetrics writes an environment's figures, and then others, in Prometheus's text format.
func WriteMetrics(ctx context.Context, w io.Writer, env *libtp.Env, others ...Metric) error {
	s, err := env.Stats(ctx)
	if err != nil {
		return err
	}
	var text strings.Builder
	for _, m := range append([]Metric{
		{"cache_frames", "Pages that the cache can hold.", uint64(s.Cache.Frames)},
		{"cache_frames_used", "Pages in the cache.", uint64(s.Cache.FramesUsed)},
		{"cache_frames_dirty", "Changed pages in the cache.", uint64(s.Cache.FramesDirty)},
		{"cache_reads_total", "Pages read from files.", s.Cache.Reads},
		{"cache_writes_total", "Pages written to files.", s.Cache.Writes},
		{"cache_evictions_total", "Pages that made way for others.", s.Cache.Evictions},
		{"log_commits_total", "Waits for a sync of the log.", s.Log.Commits},
		{"log_syncs_total", "Syncs of the log.", s.Log.Syncs},
		{"log_bytes_total", "Bytes of log written.", s.Log.Bytes},
		{"lock_waits_total", "Requests for a lock that had to wait.", s.Locks.Waits},
		{"lock_deadlocks_total", "Victims of deadlocks.", s.Locks.Deadlocks},
		{"lock_timeouts_total", "Waits for a lock that timed out.", s.Locks.Timeouts},
		{"lock_escalations_total", "Escalations to a lock on a table.", s.Locks.Escalations},
		{"transactions_writing", "Open transactions that have written.", uint64(s.Transactions.Writers)},
		{"transactions_snapshots", "Open snapshots.", uint64(s.Transactions.Snapshots)},
		{"transactions_prepared", "Prepared transactions.", uint64(s.Transactions.Prepared)},
		{"transactions_paused", "Paused transactions.", uint64(s.Transactions.Paused)},
		{"checkpoints_total", "Checkpoints taken.", s.Recovery.Checkpoints},
		{"rebuilds_total", "Recoveries while the environment was in use.", s.Recovery.Rebuilds},
		{"redo_bytes", "Bytes of log that a restart would redo.", uint64(s.Recovery.RedoBytes)},
		{"held_bytes", "Bytes of log that the oldest open or prepared writer keeps.", uint64(s.Recovery.HeldBytes)},
	}, others...) {
		kind := "gauge"
		if strings.HasSuffix(m.Name, "_total") {
			kind = "counter"
		}
		fmt.Fprintf(&text, "# HELP libtp_%[1]s %[2]s\n# TYPE libtp_%[1]s %[3]s\nlibtp_%[1]s %[4]d\n", m.Name, m.Help, kind, m.Value)
	}
	_, err = io.WriteString(w, text.String())
	return err
}

func (s *Session) stats([][]byte) (err error) {
	var text strings.Builder
	if s.config.Metrics != nil {
		err = s.config.Metrics(s.ctx, &text)
	} else {
		err = WriteMetrics(s.ctx, &text, s.config.Env)
	}
	s.Out.String(text.String())
	return err
}
