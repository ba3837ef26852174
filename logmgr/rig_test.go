package logmgr_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

func TestMain(m *testing.M) { proctest.Main(m) }

var check, wantError = proctest.Check, proctest.WantError

const (
	noteType   = logmgr.FirstUserType + iota // is redone and undone
	unnoteType                               // compensates a note
	markType                                 // has no effect

	segmentSize = 16 << 10
)

var small = logmgr.Options{SegmentSize: segmentSize}

// A journal is one opening of a log, with handlers that list what they are given.
type journal struct {
	*logmgr.Log
	t       testing.TB // nil in a child
	region  *procmgr.Region
	effects []string
}

func openJournal(dir string, opts logmgr.Options) (*journal, error) {
	j := &journal{region: procmgr.New(dir, procmgr.Options{})}
	j.Log = logmgr.New(j.region, opts)
	j.NeverSyncInBackground()
	redo := func(sign string) func(*procmgr.Call, *logmgr.Record) error {
		return func(_ *procmgr.Call, r *logmgr.Record) error {
			j.effects = append(j.effects, sign+string(r.Body))
			return nil
		}
	}
	undo := func(c *procmgr.Call, chain *logmgr.Chain, r *logmgr.Record) error {
		_, err := j.Compensate(c, chain, r, unnoteType, r.Body)
		return errors.Join(err, redo("-")(c, r))
	}
	return j, errors.Join(
		j.Register(noteType, logmgr.Handler{Name: "note", Redo: redo("+"), Undo: undo}),
		j.Register(unnoteType, logmgr.Handler{Name: "unnote", Redo: redo("-")}),
		j.Register(markType, logmgr.Handler{Name: "mark"}),
		j.region.Open())
}

func open(t testing.TB, dir string, opts logmgr.Options) *journal {
	t.Helper()
	j, err := openJournal(dir, opts)
	check(t, err)
	j.t = t
	t.Cleanup(j.close)
	return j
}

func openSimulated(t testing.TB, opts logmgr.Options) (*journal, *simdisk.Disk) {
	t.Helper()
	disk := simdisk.New()
	return open(t, disk.MountTemp(t), opts), disk
}

func (j *journal) close() { check(j.t, j.region.Close()) }

func (j *journal) try(fn func(*procmgr.Call) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return j.region.Do(ctx, fn)
}

func (j *journal) do(fn func(*procmgr.Call) error) {
	j.t.Helper()
	check(j.t, j.try(fn))
}

// note appends a record for each body, and returns the LSN of the last.
func (j *journal) note(chain *logmgr.Chain, bodies ...string) (lsn logmgr.LSN) {
	j.t.Helper()
	for _, body := range bodies {
		j.do(func(c *procmgr.Call) (err error) {
			lsn, err = j.Append(c, chain, noteType, []byte(body), len(body))
			return err
		})
	}
	return lsn
}

func (j *journal) tryCommit(body string) (lsn logmgr.LSN, err error) {
	err = j.try(func(c *procmgr.Call) (err error) {
		lsn, err = j.Commit(c, nil, markType, []byte(body))
		return err
	})
	return lsn, err
}

func (j *journal) commit(body string) logmgr.LSN {
	j.t.Helper()
	lsn, err := j.tryCommit(body)
	check(j.t, err)
	return lsn
}

func (j *journal) force(lsn logmgr.LSN) error {
	return j.try(func(c *procmgr.Call) error { j.Force(c, lsn); return nil })
}

func (j *journal) read(lsn logmgr.LSN) (r *logmgr.Record, err error) {
	err = j.try(func(c *procmgr.Call) (err error) { r, err = j.NewReader().Read(c, lsn); return err })
	return r, err
}

func (j *journal) scan(from logmgr.LSN) (bodies []string) {
	j.t.Helper()
	j.do(func(c *procmgr.Call) error {
		return j.NewReader().Scan(c, from, j.End(c), func(r *logmgr.Record) error {
			bodies = append(bodies, string(r.Body))
			return nil
		})
	})
	return bodies
}

func (j *journal) stats() (s logmgr.Stats) {
	j.do(func(c *procmgr.Call) error { s = j.Stats(c); return nil })
	return s
}

// place returns the file and offset of a position in a log of small segments.
func place(lsn logmgr.LSN) (string, int64) {
	return fmt.Sprintf("log.%012x", uint64(lsn/segmentSize)), 4096 + int64(lsn%segmentSize)
}

func isSegment(path string) bool { return strings.HasPrefix(path, "log.0") }

func isLogSync(op simdisk.Op) bool { return op.Kind == simdisk.Sync && isSegment(op.Path) }

// patience only keeps a failing test from hanging.
const patience = 20 * time.Second

func wantList(t testing.TB, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %d: %.20q\nwant %d: %.20q", len(got), got, len(want), want)
	}
}
