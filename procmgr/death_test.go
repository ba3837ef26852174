package procmgr

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
)

func TestDeathOutsideTheGateIsOnlyReaped(t *testing.T) {
	t.Parallel()
	m := found(t)
	idle, asleep := startPuppet(t, m.Dir(), "", "open", "count 1"), startPuppet(t, m.Dir(), "", "open")
	asleep.Send("sleep")
	proctest.Await(t, "the puppet sleeps outside the gate", func() bool {
		interested := false
		for i := range m.control.interest {
			interested = interested || m.control.interest[i][0].Load() != 0
		}
		return interested && !m.control.slots[2].inside()
	})
	c := m.NewCall(t.Context())
	ok(t, c.Do(func() error { return m.count(c) }))
	idle.Kill()
	asleep.Kill()
	proctest.Await(t, "both are reaped", func() bool { return m.hasReaped(2) && m.hasReaped(3) })
	ok(t, c.Do(func() error { return m.count(c) }))
	m.expect(t, "salvage start reap reap")
	equal(t, "count", m.left, 3)
	equal(t, "the next opener's id", join(t, m.Dir(), Options{}).Process(), 2)
}

func TestDeathInsideTheGateRebuilds(t *testing.T) {
	t.Parallel()
	m := found(t)
	bystander := startPuppet(t, m.Dir(), "", "open", "scribble tail")
	c := m.NewCall(t.Context())
	ok(t, c.Do(func() error { return m.count(c) }))
	victim := holder(t, m.Dir())
	onLatch, onSignal := m.spawn(t.Context(), m.count), m.spawn(t.Context(), m.forever)
	m.awaitSleepers(t, 2)
	victim.Kill()
	is(t, <-onLatch, ErrRestarted)
	is(t, <-onSignal, ErrRestarted)
	bystander.ask("count 1", "ok")
	is(t, c.Do(func() error { return nil }), ErrRestarted)
	c.Reset(t.Context())
	ok(t, c.Do(func() error { return m.count(c) }))
	equal(t, "generation, count, starts and reaps",
		[4]int64{int64(c.Generation()), m.left, m.kept.starts.Load(), m.kept.reaps.Load()}, [4]int64{2, 2, 2, 0})
	equal(t, "bulk", string(m.bulk[:4]), "tail")
}

func TestRebuildWaitsForTheLivingToLeave(t *testing.T) {
	t.Parallel()
	m := found(t)
	p := holder(t, m.Dir())
	is(t, m.Do(t.Context(), abandon), errGaveUp)
	ctx, cancel := context.WithTimeout(t.Context(), 3*tick)
	defer cancel()
	is(t, m.Do(ctx, m.count), context.DeadlineExceeded)
	equal(t, "starts", m.kept.starts.Load(), 1)
	p.ask("release", "ok")
	ok(t, m.Do(t.Context(), m.count))
}

func TestAnotherTakesOverFromADeadRepairer(t *testing.T) {
	for _, step := range []string{"salvage", "start", "reap"} {
		t.Run(step, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			repairer := startPuppet(t, dir, "", "open", "pause-in "+step)
			if step == "reap" {
				startPuppet(t, dir, "", "open").Kill()
			} else {
				holder(t, dir).Kill()
			}
			repairer.Expect("paused")
			m := newMember(dir, Options{})
			opened := make(chan error)
			control := peekControl(t, dir)
			go func() { opened <- m.Open() }()
			proctest.Await(t, "the newcomer has joined", func() bool { return control.serial.Load() == 3 })
			repairer.Kill()
			ok(t, <-opened)
			proctest.Await(t, "it has rebuilt", func() bool { return m.status().good() && m.status().generation() > 1 })
			ok(t, errors.Join(m.Do(t.Context(), m.count), m.Close()))
			equal(t, "regions", regionsIn(t, dir), 0)
		})
	}
}

func TestFailingRebuildGivesErrorsUntilItSucceeds(t *testing.T) {
	broken := errors.New("broken")
	for _, step := range []string{"salvage", "start"} {
		for _, fail := range []func() error{func() error { return broken }, func() error { panic(broken) }} {
			m := found(t)
			m.on(step, fail)
			is(t, m.Do(t.Context(), abandon), errGaveUp)
			says(t, m.Do(t.Context(), m.count), "broken")
			says(t, m.Do(t.Context(), m.count), "broken")

			newcomer := newMember(m.Dir(), Options{})
			newcomer.on(step, fail)
			says(t, newcomer.Open(), "broken")
			is(t, newcomer.Do(t.Context(), newcomer.count), ErrClosed)

			m.hook.Store(nil)
			ok(t, m.Do(t.Context(), m.count))
			ok(t, m.Close())
			equal(t, "regions", regionsIn(t, m.Dir()), 0)
		}
	}
}

func TestFailedReapIsRepeated(t *testing.T) {
	m, broken := found(t), errors.New("broken")
	leaver := join(t, m.Dir(), Options{})
	leaver.on("reap", func() error { return broken })
	is(t, leaver.Close(), broken)
	is(t, leaver.Close(), broken)
	ok(t, m.Close())
	equal(t, "reaped by the last one out", m.hasReaped(leaver.Process()), true)
}

func TestCallThatEndsBadlyCountsAsADeathInside(t *testing.T) {
	for want, end := range map[string]func(*Call){
		"panic inside the engine: oops": func(*Call) { panic("oops") },
		"1 latches held":                func(*Call) {},
		"gave up":                       func(c *Call) { c.Abandon(errGaveUp) },
		"Wait with a latch held":        func(c *Call) { _ = new(Signal).Wait(c, 0, nil) },
		"":                              func(*Call) { runtime.Goexit() },
	} {
		m := found(t)
		var err error
		var call sync.WaitGroup
		call.Go(func() {
			err = m.Do(t.Context(), func(c *Call) error {
				m.latch.Lock(c)
				m.left++
				end(c)
				return nil
			})
		})
		if call.Wait(); want != "" {
			says(t, err, want)
		}
		ok(t, m.Do(t.Context(), m.count))
		m.expect(t, "salvage start salvage start")
	}
}

func TestAbandonKeepsALatchWhoseUnlockIsDeferred(t *testing.T) {
	m, free := found(t), true
	is(t, m.Do(t.Context(), func(c *Call) error {
		defer func() { _, free = m.latch.TryVersion() }()
		m.latch.Lock(c)
		defer m.latch.Unlock(c)
		return abandon(c)
	}), errGaveUp)
	equal(t, "free", free, false)
}

func TestCheckUnwindsLongWork(t *testing.T) {
	m := found(t)
	other := join(t, m.Dir(), Options{})
	is(t, m.Do(t.Context(), func(c *Call) error {
		c.Check()
		is(t, other.Do(t.Context(), abandon), errGaveUp)
		c.Check()
		return nil
	}), ErrRestarted)
}

// The sleeper's process sees a generation start, and next sees it spoiled, since
// nobody rings when it becomes good in between.
func TestSleeperWakesFromAGenerationThatItsWatchNeverSawGood(t *testing.T) {
	t.Parallel()
	rebuilder := found(t)
	m := join(t, rebuilder.Dir(), Options{})
	m.repairs.resting.Store(true)
	rebuilder.on("start", func() error {
		rebuilder.hook.Store(nil)
		for beats := m.self.heartbeat.Load(); m.self.heartbeat.Load() < beats+2; {
			time.Sleep(repairPoll)
		}
		time.Sleep(repairPoll)
		return nil
	})
	is(t, rebuilder.Do(t.Context(), abandon), errGaveUp)
	ok(t, rebuilder.Do(t.Context(), rebuilder.count))
	onLatch := m.spawn(t.Context(), func(c *Call) error { m.latch.Lock(c); return m.count(c) })
	m.awaitSleepers(t, 1)
	m.control.status.Store(uint64(m.status().in(statusSpoiled)))
	is(t, <-onLatch, ErrRestarted)
}

func TestSurvivorNeverSeesDamageAmongRandomKills(t *testing.T) {
	t.Parallel()
	rng, m := seeds.Rand(t), found(t)
	counting, stop := context.WithCancel(t.Context())
	var counters sync.WaitGroup
	defer counters.Wait()
	defer stop()
	for range 3 {
		counters.Go(func() {
			for ; counting.Err() == nil; time.Sleep(50 * time.Microsecond) {
				if err := m.Do(t.Context(), m.count); err != nil && !errors.Is(err, ErrRestarted) {
					t.Error(err)
					return
				}
			}
		})
	}
	for range *kills / 2 {
		victims := []puppet{startPuppet(t, m.Dir(), "", "open"), startPuppet(t, m.Dir(), "", "open")}
		for _, p := range victims {
			p.Send("count 1000000000")
		}
		for _, p := range victims {
			time.Sleep(time.Duration(rng.IntN(2000)) * time.Microsecond)
			p.Kill()
			if said, spoke := p.Next(); spoke && said != ErrRestarted.Error() {
				t.Fatal(said)
			}
		}
	}
	t.Logf("%d rebuilds, %d reaps", m.kept.starts.Load()-1, m.kept.reaps.Load())
	stop()
	counters.Wait()
	ok(t, m.Close())
	equal(t, "regions", regionsIn(t, m.Dir()), 0)
}
