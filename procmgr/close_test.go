package procmgr

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
)

func TestLastOneOutStopsThePartsAndRemovesTheRegion(t *testing.T) {
	first := found(t)
	last := join(t, first.Dir(), Options{})
	ok(t, first.Close())
	first.expect(t, "salvage start reap detach")
	equal(t, "regions", regionsIn(t, first.Dir()), 1)
	ok(t, errors.Join(last.Close(), last.Close()))
	last.expect(t, "reap stop detach")
	equal(t, "regions", regionsIn(t, first.Dir()), 0)
}

func TestExactlyOneOfRacingOpenersStartsAndOneCloserStops(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for range 20 {
		members := make([]*member, 4)
		for i := range members {
			members[i] = newMember(dir, Options{})
		}
		for _, step := range []func(*member) error{(*member).Open, (*member).Close} {
			var racers sync.WaitGroup
			for _, m := range members {
				racers.Go(func() {
					if err := step(m); err != nil {
						t.Error(err)
					}
				})
			}
			racers.Wait()
		}
		events := map[string]int{}
		for _, m := range members {
			for _, event := range m.events {
				events[event]++
			}
		}
		equal(t, "starts, reaps, stops and regions",
			[4]int{events["start"], events["reap"], events["stop"], regionsIn(t, dir)}, [4]int{1, 4, 1, 0})
	}
}

func TestOpenerWaitingAtTheDoorTakesOverFromOneKilledBehindIt(t *testing.T) {
	for step, order := range map[string]string{"salvage": "open", "start": "open", "stop": "close", "detach": "close"} {
		t.Run(step, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			victim, next := startPuppet(t, dir, "", "pause-in "+step), startPuppet(t, dir, "")
			if order == "close" {
				victim.ask("open", "ok")
			}
			victim.ask(order, "paused")
			next.Send("open")
			victim.Kill()
			next.Expect("ok")
			next.ask("count 1", "ok")
			next.ask("close", "ok")
			equal(t, "regions", regionsIn(t, dir), 0)
		})
	}
}

func TestOpensAndClosesBearRandomKills(t *testing.T) {
	t.Parallel()
	rng, dir := seeds.Rand(t), t.TempDir()
	var churners []puppet
	kill := func() {
		churners[0].Kill()
		for said, spoke := churners[0].Next(); spoke; said, spoke = churners[0].Next() {
			equal(t, "a churner's word", said, "open")
		}
		churners = churners[1:]
	}
	for range *kills {
		p := startPuppet(t, dir, "")
		p.ask("churn", "open")
		for churners = append(churners, p); len(churners) > rng.IntN(4); kill() {
			time.Sleep(time.Duration(rng.IntN(3000)) * time.Microsecond)
		}
	}
	for len(churners) > 0 {
		kill()
	}
	m := join(t, dir, Options{})
	ok(t, errors.Join(m.Do(t.Context(), m.count), m.Close()))
	equal(t, "regions", regionsIn(t, dir), 0)
}

func TestCallsRacingCloseGetErrClosed(t *testing.T) {
	t.Parallel()
	for range 20 {
		m := found(t)
		waiter := m.spawn(t.Context(), m.forever)
		var callers, running sync.WaitGroup
		for range 4 {
			running.Add(1)
			callers.Go(func() {
				c := m.NewCall(t.Context())
				count := func() error { return m.count(c) }
				err := c.Do(count)
				for running.Done(); err == nil; {
					err = c.Do(count)
				}
				for range 300 {
					if runtime.Gosched(); !errors.Is(err, ErrClosed) {
						t.Error(err)
						return
					}
					err = c.Do(count)
				}
			})
		}
		running.Wait()
		ok(t, m.Close())
		callers.Wait()
		is(t, <-waiter, ErrClosed)
		m.expect(t, "salvage start reap stop detach")
	}
}

func TestCloseWaitsForCallsInsideTheGate(t *testing.T) {
	m, closed := found(t), make(chan error)
	ok(t, m.Do(t.Context(), func(c *Call) error {
		go func() { closed <- m.Close() }()
		<-m.closing.Done()
		beats := m.self.heartbeat.Load()
		proctest.Await(t, "Close has had its chance", func() bool { return m.self.heartbeat.Load() > beats+1 })
		m.expect(t, "salvage start")
		return m.count(c)
	}))
	ok(t, <-closed)
}

func TestCloseDuringOpenClosesIt(t *testing.T) {
	m, closed := newMember(t.TempDir(), Options{}), make(chan error)
	m.on("salvage", func() error {
		go func() { closed <- m.Close() }()
		return nil
	})
	ok(t, errors.Join(m.Open(), <-closed))
	m.expect(t, "salvage start reap stop detach")
}

func TestRegionIsUsableOnlyBetweenOneOpenAndClose(t *testing.T) {
	m := newMember(t.TempDir(), Options{})
	is(t, m.Do(t.Context(), m.count), ErrClosed)
	ok(t, m.Open())
	is(t, m.Open(), errs.ErrInvalid)
	c := m.NewCall(t.Context())
	ok(t, errors.Join(c.Do(func() error { return nil }), m.Close()))
	runtime.GC()
	is(t, c.Do(func() error { return nil }), ErrClosed)
	is(t, m.Open(), errs.ErrInvalid)
}

func TestCloseSparesTheRegionOfADirectoryThatTookItsPath(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "env")
	ok(t, os.Mkdir(dir, 0o755))
	old := join(t, dir, Options{})
	ok(t, errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o755)))
	join(t, dir, Options{})
	ok(t, old.Close())
	equal(t, "regions", regionsIn(t, dir), 1)
}
