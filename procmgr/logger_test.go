package procmgr

import (
	"log/slog"
	"testing"

	"github.com/libtp/libtp/internal/proctest"
)

// A clog is a pipe that nobody reads until it is closed.
type clog chan struct{}

func (c clog) Write(p []byte) (int, error) {
	<-c
	return len(p), nil
}

func TestBlockedLoggerKeepsNobodyInASpoiledRegion(t *testing.T) {
	t.Parallel()
	pipe := make(clog)
	defer close(pipe)
	m := join(t, t.TempDir(), Options{Logger: slog.New(slog.NewTextHandler(pipe, nil))})
	p := holder(t, m.Dir())
	waiter := m.spawn(t.Context(), m.count)
	m.awaitSleepers(t, 1)
	p.Kill()
	proctest.Await(t, "the waiter has left the gate", func() bool { return len(waiter) > 0 })
	is(t, <-waiter, ErrRestarted)
}
