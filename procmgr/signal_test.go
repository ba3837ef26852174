package procmgr

import (
	"context"
	"fmt"
	"runtime"
	"runtime/pprof"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
)

func TestSignalLosesNoWakeBetweenProcesses(t *testing.T) {
	t.Parallel()
	m := found(t)
	p := startPuppet(t, m.Dir(), "", "open")
	p.Send("rally 600")
	ok(t, m.Do(t.Context(), func(c *Call) error { return m.rally(c, 0, 600) }))
	p.Expect("ok")
	equal(t, "turns", m.turn.Load(), 600)
}

func TestWakeJustBeforeTheSleepIsNotLost(t *testing.T) {
	for check := 1; check <= 2; check++ {
		m := found(t)
		other, checks := join(t, m.Dir(), Options{}), 0
		ok(t, m.Do(t.Context(), func(c *Call) error {
			return m.changed.Wait(c, 0, func() bool {
				ready := m.turn.Load() > 0
				if checks++; checks == check {
					ok(t, other.Do(t.Context(), other.nextTurn))
				}
				return ready
			})
		}))
	}
}

func TestWaitEndsWithItsContextOrTimeout(t *testing.T) {
	m := found(t)
	ctx, cancel := context.WithCancel(t.Context())
	waiter := m.spawn(ctx, m.forever)
	m.awaitSleepers(t, 1)
	cancel()
	is(t, <-waiter, context.Canceled)
	is(t, m.Do(t.Context(), func(c *Call) error {
		return m.changed.Wait(c, time.Millisecond, func() bool { return false })
	}), ErrTimeout)
	m.awaitSleepers(t, 0)
	m.expect(t, "salvage start")
}

func TestConditionIsNotRunAgainOnceTrue(t *testing.T) {
	m, checks := found(t), 0
	ok(t, m.Do(t.Context(), func(c *Call) error {
		return m.changed.Wait(c, time.Second, func() bool { checks++; return checks == 2 })
	}))
	equal(t, "checks", checks, 2)
}

func TestConditionMaySleepOnALatch(t *testing.T) {
	m := found(t)
	enlisted, held, checks := make(chan struct{}), make(chan struct{}), 0
	waiter := m.spawn(t.Context(), func(c *Call) error {
		return m.changed.Wait(c, 0, func() bool {
			if checks++; checks == 2 {
				close(enlisted)
				<-held
			}
			return m.count(c) == nil && m.turn.Load() > 0
		})
	})
	<-enlisted
	ok(t, m.Do(t.Context(), func(c *Call) error {
		m.latch.Lock(c)
		close(held)
		m.awaitSleepers(t, 2)
		m.latch.Unlock(c)
		return nil
	}))
	proctest.Await(t, "the waiter is outside the gate", func() bool { return !m.self.inside() })
	ok(t, m.Do(t.Context(), m.nextTurn))
	ok(t, <-waiter)
	m.awaitSleepers(t, 0)
}

func TestTenThousandWaitersUseFewThreads(t *testing.T) {
	const waiters = 10000
	m := found(t)
	p := holder(t, m.Dir())
	threads := pprof.Lookup("threadcreate")
	before := threads.Count()
	var results []<-chan error
	for range waiters / 2 {
		results = append(results, m.spawn(t.Context(), func(c *Call) error { return m.awaitTurn(c, 2) }),
			m.spawn(t.Context(), func(c *Call) error { m.latch.Version(c); return nil }))
	}
	m.awaitSleepers(t, waiters)
	p.ask("release", "ok")
	ok(t, m.Do(t.Context(), m.nextTurn))
	p.ask("rally 2", "ok")
	for _, result := range results {
		ok(t, <-result)
	}
	if made := threads.Count() - before; made > runtime.GOMAXPROCS(0)+20 {
		t.Fatalf("%d threads were made", made)
	}
}

func BenchmarkWakeNobody(b *testing.B) {
	m := found(b)
	b.ReportAllocs()
	ok(b, m.Do(b.Context(), func(c *Call) error {
		for b.Loop() {
			m.changed.Wake(c)
		}
		return nil
	}))
}

func BenchmarkWakeAnotherProcess(b *testing.B) {
	m := found(b)
	p := startPuppet(b, m.Dir(), "", "open")
	b.ReportAllocs()
	b.ResetTimer()
	p.Send(fmt.Sprint("rally ", b.N))
	ok(b, m.Do(b.Context(), func(c *Call) error { return m.rally(c, 0, int64(b.N)) }))
	p.Expect("ok")
}
