package lockmgr

import (
	"context"
	"testing"
	"time"

	"github.com/libtp/libtp/procmgr"
)

func inBothDetectionModes(t *testing.T, opts Options, test func(*testing.T, *rig)) {
	t.Run("on blocking", func(t *testing.T) { test(t, newRig(t, opts)) })
	t.Run("on an interval", func(t *testing.T) {
		opts := opts
		opts.DeadlockInterval = 2 * time.Millisecond
		test(t, newRig(t, opts))
	})
}

func TestTheYoungestIsTheVictimWhoeverClosesTheCycle(t *testing.T) {
	inBothDetectionModes(t, Options{}, func(t *testing.T, g *rig) {
		const size = 4
		k := g.clients(size)
		for closer := range size {
			for i := range size {
				k[i].take(numbered(1, i), X)
			}
			var waits [size]*attempt
			for step := range size {
				i := (closer + 1 + step) % size
				waits[i] = k[i].start(numbered(1, (i+1)%size), S)
			}
			waits[size-1].ends(ErrDeadlock)
			for i := size - 1; i > 0; i-- {
				waits[i-1].stillWaits()
				k[i].unlockAll()
				waits[i-1].ended(nil)
			}
			k[0].unlockAll()
		}
		if got := g.stats().Deadlocks; got != size {
			t.Errorf("%d victims in %d cycles", got, size)
		}
		g.expectEmpty()
	})
}

func TestARetryKeepsItsAge(t *testing.T) {
	g := newRig(t, Options{})
	retried, newcomer, a := g.client(), g.client(), key("a")
	retried.take(a, S)
	retried.unlockAll()
	newcomer.take(a, S)
	retried.take(a, S)
	loser, winner := newcomer.block(a, X), retried.block(a, X)
	loser.ended(ErrDeadlock)
	expectLocks(t, newcomer, Held{Whole(1), IX}, Held{a, S})
	newcomer.unlockAll()
	winner.ended(nil)

	retried.SetAge(0)
	retried.take(key("b"), S)
	if retried.Age() <= newcomer.Age() {
		t.Errorf("a new age of %d is not younger than %d", retried.Age(), newcomer.Age())
	}
}

func TestTheOrderOfAQueueCanDeadlock(t *testing.T) {
	inBothDetectionModes(t, Options{}, func(_ *testing.T, g *rig) {
		k, a, b := g.clients(3), key("a"), key("b")
		k[0].take(a, S)
		k[1].take(b, X)
		writer, reader := k[2].block(a, X), k[1].block(a, S)
		closer := k[0].block(b, S)
		writer.ends(ErrDeadlock)
		reader.ends(nil)
		k[1].unlockAll()
		closer.ended(nil)
	})
}

func TestNobodyWaitsForThoseBehindIt(t *testing.T) {
	g := newRig(t, Options{})
	k, a, b := g.clients(4), key("a"), key("b")
	k[0].take(a, U)
	k[1].take(a, S)
	k[2].take(b, X)
	for _, wait := range []*attempt{k[2].block(a, U), k[3].block(a, X), k[1].block(b, S)} {
		wait.stillWaits()
	}
}

func TestAnOwnerOfManyLocksCanCloseACycle(t *testing.T) {
	g := newRig(t, Options{})
	k := g.clients(2)
	k[0].takeRange(0, 100, X)
	k[1].take(key("a"), X)
	loser := k[1].block(numbered(1, 99), X)
	k[0].block(key("a"), X)
	loser.ended(ErrDeadlock)
}

func TestOneRequestCanCloseSeveralCycles(t *testing.T) {
	inBothDetectionModes(t, Options{}, func(_ *testing.T, g *rig) {
		k := g.clients(4)
		var victims []*attempt
		for i, young := range k[1:] {
			k[0].take(numbered(2, i), X)
			young.take(key("a"), S)
			victims = append(victims, young.block(numbered(2, i), X))
		}
		closer := k[0].block(key("a"), X)
		for _, v := range victims {
			v.ends(ErrDeadlock)
		}
		for _, young := range k[1:] {
			young.unlockAll()
		}
		closer.ended(nil)
	})
}

func TestIntentsInSlotsCanDeadlock(t *testing.T) {
	inBothDetectionModes(t, Options{}, func(_ *testing.T, g *rig) {
		k := g.clients(2)
		k[0].take(Whole(1), IX)
		k[1].take(Whole(2), IX)
		loser, winner := k[1].block(Whole(1), S), k[0].block(Whole(2), S)
		loser.ends(ErrDeadlock)
		k[1].unlockAll()
		winner.ended(nil)
	})
}

// The search and its check are called by hand, with the cycle undone between them.
func TestACycleThatHasDissolvedHasNoVictim(t *testing.T) {
	a, b := key("a"), key("b")
	for name, meanwhile := range map[string]func(*client){
		"no wait":                func(*client) {},
		"another wait":           func(k *client) { k.block(key("c"), S) },
		"the lock released":      func(k *client) { k.unlockAll(); k.block(b, S) },
		"the request used again": func(k *client) { k.unlockAll(); k.take(key("d"), S); k.block(b, S) },
		"the lock lowered": func(k *client) {
			k.g.expect(k.g.try(func(c *procmgr.Call) error { return k.Downgrade(c, a, IS) }), nil)
			k.block(b, S)
		},
	} {
		t.Run(name, func(t *testing.T) {
			g := newRig(t, Options{DeadlockInterval: time.Hour})
			k := g.clients(4)
			k[0].take(a, S)
			k[2].take(a, S)
			k[2].take(key("c"), X)
			k[1].take(b, X)
			leaver, stayer := k[0].block(b, S), k[1].block(a, IX)
			var cycle []edge
			g.do(func(c *procmgr.Call) { cycle = k[1].findCycle(c) })
			if len(cycle) != 2 {
				t.Fatalf("found a cycle of %d", len(cycle))
			}
			leaver.cancel()
			leaver.ends(context.Canceled)
			meanwhile(k[0])
			g.do(func(c *procmgr.Call) { k[3].breakCycle(c, cycle) })
			stayer.stillWaits()
		})
	}
}
