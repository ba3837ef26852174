package procmgr

import (
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
)

func TestTaskRunsWhenKickedAndAfterARebuild(t *testing.T) {
	m, ran := newMember(t.TempDir(), Options{}), make(chan Generation)
	task := m.Every("report", 0, func(c *Call) error {
		ran <- c.Generation()
		return nil
	})
	ok(t, m.Open())
	for generation := Generation(1); generation <= 2; generation++ {
		task.Kick()
		equal(t, "generation", <-ran, generation)
		is(t, m.Do(t.Context(), abandon), errGaveUp)
		ok(t, m.Do(t.Context(), m.count))
	}
	ok(t, m.Close())
}

func TestFailingTaskGoesOnAndIsLoggedOnce(t *testing.T) {
	var log strings.Builder
	var runs atomic.Int32
	m := newMember(t.TempDir(), Options{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	m.Every("sweep", time.Millisecond, func(*Call) error {
		runs.Add(1)
		return errors.New("broken")
	})
	ok(t, m.Open())
	proctest.Await(t, "it has run thrice", func() bool { return runs.Load() >= 3 })
	ok(t, m.Close())
	equal(t, "reports", strings.Count(log.String(), "task=sweep error=broken"), 1)
}

func TestCloseEndsATasksWait(t *testing.T) {
	m := newMember(t.TempDir(), Options{})
	m.Every("wait", time.Hour, m.forever).Kick()
	ok(t, m.Open())
	m.awaitSleepers(t, 1)
	ok(t, m.Close())
	m.expect(t, "salvage start reap stop detach")
}
