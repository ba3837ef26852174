package access

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// A LogRecord is a record of the log, for people to read.
type LogRecord struct {
	LSN uint64
	// Transaction is the LSN of its transaction's first record, or zero.
	Transaction uint64
	Type        string
	Size        int
	Detail      string
}

var errEnough = errors.New("enough")

// ReadLog yields the records that a restart would need, up to the log's present end, until
// yield returns false.
func (s *Store) ReadLog(ctx context.Context, yield func(LogRecord) bool) error {
	if err := s.Ready(ctx); err != nil {
		return err
	}
	if s.log == nil {
		return needsProtection("log")
	}
	var from, to logmgr.LSN
	reader := s.log.NewReader()
	for more := true; more; {
		var batch []LogRecord
		err := s.do(ctx, func(c *procmgr.Call) error {
			if batch = batch[:0]; to == 0 {
				from, to = s.recovery.Oldest(c), s.log.End(c)
			}
			next := from
			err := reader.Scan(c, from, to, func(r *logmgr.Record) error {
				if len(batch) == 1024 {
					return errEnough
				}
				batch, next = append(batch, s.describeRecord(r)), r.End()
				return nil
			})
			if from, more = next, errors.Is(err, errEnough); more {
				return nil
			}
			return err
		})
		for _, r := range batch {
			if !yield(r) {
				return nil
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) describeRecord(r *logmgr.Record) LogRecord {
	described := LogRecord{LSN: uint64(r.LSN), Transaction: uint64(r.Chain), Size: int(r.End() - r.LSN)}
	h, err := s.log.Handler(r)
	if described.Type = h.Name; err != nil {
		described.Type = fmt.Sprint(r.Type)
	} else if h.Describe != nil {
		described.Detail = h.Describe(r)
	}
	return described
}

func describeChange(r *logmgr.Record) string {
	var ch change
	if err := ch.decode(r); err != nil {
		return err.Error()
	}
	what := fmt.Sprintf("%d bytes at %d replaced by %d", ch.removed, ch.offset, len(ch.after))
	switch {
	case ch.leavesGhost():
		what = "deleted"
	case ch.now&overflowFlag != 0:
		what = "set to a large value"
	case ch.inserts():
		what = fmt.Sprintf("inserted, %d bytes", len(ch.after))
	}
	return fmt.Sprintf("table %d, %s page %d: key %+.64q %s", ch.table, ch.page.File.Name(), ch.page.Page, ch.key, what)
}

func describeAction(r *logmgr.Record) string {
	var file string
	var pages []string
	err := eachPatch(r, func(t patch) error {
		page := fmt.Sprint(t.page.Page)
		if file = t.page.File.Name(); t.before == 0 {
			page += " (formatted)"
		}
		pages = append(pages, page)
		return nil
	})
	if err != nil {
		return err.Error()
	}
	return file + " pages " + strings.Join(pages, ", ")
}
