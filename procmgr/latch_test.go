package procmgr

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/libtp/libtp/internal/errs"
)

func TestLatchExcludesAcrossProcessesAndVersionsCatchTornReads(t *testing.T) {
	t.Parallel()
	m := found(t)
	puppets := []puppet{startPuppet(t, m.Dir(), "", "open"), startPuppet(t, m.Dir(), "", "open")}
	for _, p := range puppets {
		p.Send("count 20000")
	}
	var writers sync.WaitGroup
	guarded := 0 // the race detector must accept a latch as its guard
	for range 4 {
		writers.Go(func() {
			for range 5000 {
				if err := m.Do(t.Context(), func(c *Call) error {
					m.latch.Lock(c)
					guarded++
					m.latch.Unlock(c)
					return m.count(c)
				}); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	reading, stop := context.WithCancel(t.Context())
	reader := m.spawn(t.Context(), func(c *Call) error {
		for reading.Err() == nil {
			v := m.latch.Version(c)
			if left, right := m.left, m.right; m.latch.Current(v) && left != right {
				return errors.New("a torn read passed for current")
			}
		}
		return nil
	})
	writers.Wait()
	for _, p := range puppets {
		p.Expect("ok")
	}
	stop()
	ok(t, <-reader)
	equal(t, "counts", [3]int64{m.left, m.right, int64(guarded)}, [3]int64{60000, 60000, 20000})
}

func TestVersionIsCurrentUntilTheLatchIsTaken(t *testing.T) {
	m := found(t)
	ok(t, m.Do(t.Context(), func(c *Call) error {
		l := &m.latch
		v := l.Version(c)
		equal(t, "current while free", l.Current(v), true)
		equal(t, "taken at its version", l.LockAt(c, v), true)
		_, free := l.TryVersion()
		equal(t, "free, current or taken again while held", free || l.Current(v) || l.TryLock(c), false)
		next := l.Unlock(c)
		equal(t, "current or taken at the old version", l.Current(v) || l.LockAt(c, v), false)
		equal(t, "version after release", l.Version(c), next)
		return nil
	}))
}

func TestLatchWaiterOutlastsItsContextWhileTheHolderRuns(t *testing.T) {
	t.Parallel()
	m := found(t)
	p := holder(t, m.Dir())
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	waiter := m.spawn(ctx, m.count)
	m.awaitSleepers(t, 1)
	p.ask("release", "ok")
	ok(t, <-waiter)
	m.expect(t, "salvage start")
}

func TestNestedDoIsRefused(t *testing.T) {
	m := found(t)
	is(t, m.Do(t.Context(), func(c *Call) error { return c.Do(func() error { return nil }) }), errs.ErrInvalid)
	ok(t, m.Close())
}

func TestFastPathsDoNotAllocate(t *testing.T) {
	m := found(t)
	c := m.NewCall(t.Context())
	equal(t, "allocations", testing.AllocsPerRun(100, func() {
		ok(t, c.Do(func() error { return errors.Join(m.count(c), m.nextTurn(c), m.awaitTurn(c, 1)) }))
	}), 0)
}

func BenchmarkDo(b *testing.B) {
	c := found(b).NewCall(b.Context())
	b.ReportAllocs()
	for b.Loop() {
		if err := c.Do(func() error { return nil }); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkLatch(b *testing.B) {
	m := found(b)
	b.ReportAllocs()
	ok(b, m.Do(b.Context(), func(c *Call) error {
		for b.Loop() {
			m.latch.Lock(c)
			m.latch.Unlock(c)
		}
		return nil
	}))
}
