package lockmgr

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/procmgr"
)

// A locker takes X on each key that it is sent, with the age in its second
// argument, and says what became of the request. It is outside the gate whenever
// it says anything.
var locker = proctest.Register("locker", func(args []string) error {
	region := procmgr.New(args[0], procmgr.Options{})
	m := New(region, Options{})
	age, err := strconv.Atoi(args[1])
	if err = errors.Join(err, region.Open()); err != nil {
		return err
	}
	var o *Owner
	if err := region.Do(context.Background(), func(c *procmgr.Call) (err error) { o, err = m.NewOwner(c); return err }); err != nil {
		return err
	}
	o.SetAge(Age(age))
	for order := range proctest.Orders() {
		ctx := parkingContext{context.Background(), o, sync.OnceFunc(func() { proctest.Say("waiting") })}
		err := region.Do(ctx, func(c *procmgr.Call) error {
			err := o.Lock(c, key(order), X)
			if err != nil {
				o.UnlockAll(c)
			}
			return err
		})
		proctest.Say(fmt.Sprint(err))
	}
	return nil
})

const granted = "<nil>"

func startLocker(g *rig, age int, holding string) *proctest.Child {
	child := proctest.Start(g.t, locker, g.region.Dir(), strconv.Itoa(age))
	child.Send(holding)
	child.Expect(granted)
	return child
}

func TestADeadlockBetweenProcessesIsBroken(t *testing.T) {
	for childAge, want := range map[int]error{1: ErrDeadlock, 3: nil} {
		g := newRig(t, Options{})
		k := g.client()
		k.SetAge(2)
		k.take(key("ours"), X)
		child := startLocker(g, childAge, "theirs")
		child.Send("ours")
		child.Expect("waiting")
		k.start(key("theirs"), X).ends(want)
		if want == nil {
			child.Expect(ErrDeadlock.Error())
		} else {
			k.unlockAll()
			child.Expect(granted)
		}
	}
}

func TestAWaiterWakesWhenTheHolderIsKilled(t *testing.T) {
	g := newRig(t, Options{})
	child := startLocker(g, 1, "a")
	k := g.clients(2)
	item, whole := k[0].block(key("a"), S), k[1].block(Whole(1), S)
	child.Kill()
	item.ends(nil)
	whole.ends(nil)
}

func TestAKilledWaiterLeavesTheQueue(t *testing.T) {
	g := newRig(t, Options{})
	k := g.clients(2)
	k[0].take(key("a"), S)
	child := startLocker(g, 9, "b")
	child.Send("a")
	child.Expect("waiting")
	behind := k[1].block(key("a"), S)
	child.Kill()
	behind.ends(nil)
	k[0].start(key("b"), X).ends(nil)
}

// sleeper returns a context that holds its waiter outside the gate, whatever becomes
// of its request, until resume is called. That is the state a killed waiter leaves.
func (k *client) sleeper() (ctx context.Context, asleep <-chan struct{}, resume func()) {
	parked, resumed := make(chan struct{}), make(chan struct{})
	hold := sync.OnceFunc(func() { close(parked); <-resumed })
	return parkingContext{k.g.t.Context(), k.Owner, hold}, parked, func() { close(resumed) }
}

func TestAProcessMayLeaveInAnyStateOfAWait(t *testing.T) {
	a, b := key("a"), key("b")
	for state, meanwhile := range map[string]func(*client) *attempt{
		"waiting": func(*client) *attempt { return nil },
		"granted": func(k *client) *attempt { k.unlockAll(); return k.block(a, S) },
		"victim":  func(k *client) *attempt { return k.block(b, S) },
	} {
		for _, before := range []Mode{IS, S} {
			t.Run(fmt.Sprint(state, " after ", before), func(t *testing.T) {
				dir := t.TempDir()
				g, leaving := openRig(t, dir, Options{}), openRig(t, dir, Options{})
				stayer, leaver := g.client(), leaving.client()
				stayer.take(a, S)
				leaver.take(b, X)
				if before == S {
					leaver.take(a, S)
				}
				ctx, asleep, resume := leaver.sleeper()
				result := make(chan error)
				go func() { result <- leaving.region.Do(ctx, func(c *procmgr.Call) error { return leaver.Lock(c, a, X) }) }()
				<-asleep
				wait := meanwhile(stayer)
				g.expect(leaving.region.Close(), nil)
				resume()
				g.expect(<-result, procmgr.ErrClosed)
				if wait != nil {
					wait.ended(nil)
				}
				stayer.unlockAll()
				g.expectEmpty()
				if got := g.client().ID(); got != leaver.ID() {
					t.Errorf("owner %d was not freed", leaver.ID())
				}
			})
		}
	}
}

func TestDisownedLocksOutliveTheirProcess(t *testing.T) {
	dir := t.TempDir()
	g, leaving := openRig(t, dir, Options{}), openRig(t, dir, Options{})
	k, waiter := leaving.client(), g.client()
	for s := range Space(2 * slotCount) {
		k.take(numbered(s, 0), IS+Mode(s%6))
	}
	k.take(Whole(3), S)
	want, age := k.locks(), k.Age()
	leaving.do(k.Disown)
	g.expect(leaving.region.Close(), nil)
	wait := waiter.block(numbered(5, 0), S)

	heir := &client{g: g}
	g.expect(g.try(func(c *procmgr.Call) (err error) { heir.Owner, err = g.Adopt(c, k.ID()); return err }), nil)
	expectLocks(t, heir, want...)
	if heir.Age() != age {
		t.Errorf("the age went from %d to %d", age, heir.Age())
	}
	g.do(heir.Free)
	wait.ended(nil)
	waiter.unlockAll()
	g.expectEmpty()
}

func TestARebuildEndsOwnersButKeepsCountsAndAges(t *testing.T) {
	g := newRig(t, Options{Timeout: time.Hour})
	holder, waiter := g.client(), g.client()
	holder.take(key("a"), X)
	wait := waiter.block(key("a"), X)
	failure := errors.New("failure")
	g.expect(g.try(func(c *procmgr.Call) error { c.Abandon(failure); return nil }), failure)
	wait.ends(procmgr.ErrRestarted)

	next := g.client()
	next.take(key("a"), X)
	g.do(holder.Free)
	g.expect(g.try(func(c *procmgr.Call) error { return holder.Lock(c, key("b"), X) }), procmgr.ErrRestarted)
	expectLocks(t, next, Held{Whole(1), IX}, Held{key("a"), X})
	if stats := g.stats(); stats.Waits != 1 || next.Age() <= waiter.Age() {
		t.Errorf("stats are %+v, and age %d follows %d", stats, next.Age(), waiter.Age())
	}
}

func TestAdoptRefusesAnIDThatIsNoOwners(t *testing.T) {
	g := newRig(t, Options{})
	var freed OwnerID
	g.expect(g.try(func(c *procmgr.Call) error {
		o, err := g.NewOwner(c)
		if err == nil {
			freed = o.ID()
			o.Free(c)
		}
		return err
	}), nil)
	for _, id := range []OwnerID{0, freed, freed + 8, 1<<32 - 1} {
		g.expect(g.try(func(c *procmgr.Call) error { _, err := g.Adopt(c, id); return err }), procmgr.ErrNotFound)
	}
	g.expectEmpty()
}
