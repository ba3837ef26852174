package procmgr

import (
	"context"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/proctest"
)

// stall stops a puppet, and waits until m has noticed that process id is stopped.
func stall(t *testing.T, m *member, p puppet, id ProcessID) {
	t.Helper()
	p.Signal(syscall.SIGSTOP)
	proctest.Await(t, "the stall is noticed", func() bool { return m.watch.stalled.Load() == uint32(id) })
}

func TestStoppedProcessIsNeverTakenForDead(t *testing.T) {
	t.Parallel()
	m := found(t)
	p := holder(t, m.Dir())
	startPuppet(t, m.Dir(), "", "open").Signal(syscall.SIGSTOP) // outside the gate, and not to blame
	patient := m.spawn(t.Context(), m.count)
	stall(t, m, p, 2)
	p.Signal(syscall.SIGCONT)
	p.ask("release", "ok")
	ok(t, <-patient)
	proctest.Await(t, "the stall is over", func() bool { return m.watch.stalled.Load() == 0 })
	m.expect(t, "salvage start")
	equal(t, "count", m.left, 2)
}

func TestWaitsBehindAStoppedProcessEndWithTheirContextsAndNameIt(t *testing.T) {
	t.Parallel()
	m := found(t)
	p := holder(t, m.Dir())
	stall(t, m, p, 2)
	// The wait for the latch spoils the region, so the last waits for a rebuild.
	for _, wait := range []func(*Call) error{m.forever, m.count, m.count} {
		ctx, cancel := context.WithTimeout(t.Context(), tick/4)
		err := m.Do(ctx, wait)
		cancel()
		is(t, err, context.DeadlineExceeded)
		says(t, err, m.Describe(2)+" is stopped")
	}
	equal(t, "starts", m.kept.starts.Load(), 1)
	p.Signal(syscall.SIGCONT)
	p.ask("release", "ok")
	ok(t, m.Do(t.Context(), m.count))
	p.ask("count 1", "ok")
}

func TestCloseDoesNotWaitForAStoppedLatchHolder(t *testing.T) {
	t.Parallel()
	m := found(t)
	p := holder(t, m.Dir())
	waiter := m.spawn(t.Context(), m.count)
	stall(t, m, p, 2)
	m.awaitSleepers(t, 1)
	says(t, m.Close(), "is stopped")
	is(t, <-waiter, ErrClosed)
	p.Signal(syscall.SIGCONT)
	p.ask("release", "ok")
	p.ask("count 1", "ok")
	p.ask("close", "ok")
	equal(t, "regions", regionsIn(t, m.Dir()), 0)
}

func TestRepairerStoppedOutsideTheGateIsNamed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	repairer, m := startPuppet(t, dir, "", "open"), join(t, dir, Options{})
	m.repairs.resting.Store(true)
	is(t, m.Do(t.Context(), func(c *Call) error {
		repairer.ask("abandon", errGaveUp.Error())
		proctest.Await(t, "it waits for this call", func() bool { return m.control.repairer.Load() == 1 })
		stall(t, m, repairer, 1)
		c.Check()
		return nil
	}), ErrRestarted)
	says(t, m.Close(), "process 1 (pid")
	repairer.Signal(syscall.SIGCONT)
	repairer.ask("count 1", "ok")
}
