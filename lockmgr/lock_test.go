package lockmgr

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/procmgr"
)

func expectLocks(t *testing.T, k *client, want ...Held) {
	t.Helper()
	if got := k.locks(); !slices.Equal(got, want) {
		t.Fatalf("the owner holds %v, want %v", got, want)
	}
}

func TestReadersDoNotOvertakeAWaitingWriter(t *testing.T) {
	for _, n := range []Name{key("a"), Whole(1)} {
		g := newRig(t, Options{})
		k := g.clients(5)
		k[0].take(n, S)
		writer := k[1].block(n, X)
		if k[2].tryLock(n, IS) {
			t.Fatal("TryLock jumped the queue")
		}
		first, second, last := k[2].block(n, S), k[3].block(n, IS), k[4].block(n, X)
		k[0].unlockAll()
		writer.ended(nil)
		first.stillWaits()
		k[1].unlockAll()
		first.ended(nil)
		second.ended(nil)
		k[2].unlockAll()
		last.stillWaits()
		k[3].unlockAll()
		last.ended(nil)
	}
}

func TestAnUpgradeGoesAheadOfNewRequests(t *testing.T) {
	g := newRig(t, Options{})
	k, a := g.clients(3), key("a")
	k[0].take(a, S)
	k[1].take(a, S)
	newcomer := k[2].block(a, X)
	g.expect(g.try(func(c *procmgr.Call) error { return k[0].Upgrade(c, a, U) }), nil)
	upgrade := k[0].block(a, X)
	k[1].unlockAll()
	upgrade.ended(nil)
	newcomer.stillWaits()
	k[0].unlockAll()
	newcomer.ended(nil)
}

func TestAnIntentWaitsForAStrongLockOnItsWhole(t *testing.T) {
	g := newRig(t, Options{})
	k := g.clients(3)
	k[0].take(key("a"), X)
	scan := k[1].block(Whole(1), S)
	k[0].take(key("b"), X)
	write := k[2].block(key("c"), X)
	k[0].unlockAll()
	scan.ended(nil)
	write.stillWaits()
	k[1].unlockAll()
	write.ended(nil)
	expectLocks(t, k[2], Held{Whole(1), IX}, Held{key("c"), X})
}

func TestATimeoutNamesTheLockAndItsHolder(t *testing.T) {
	for _, interval := range []time.Duration{0, time.Millisecond, time.Hour} {
		dir := t.TempDir()
		g := openRig(t, dir, Options{Timeout: 5 * time.Millisecond, DeadlockInterval: interval})
		far := openRig(t, dir, Options{})
		own, foreign, waiter := g.client(), far.client(), g.client()
		own.take(key("a"), X)
		foreign.take(key("b"), U)

		waiter.start(key("a"), S).ends(ErrLockTimeout, `key "a"`, fmt.Sprintf("owner %d ", own.ID()), "this same process")
		err := <-waiter.start(key("b"), X).result
		holder := fmt.Sprintf("owner %d of %s", foreign.ID(), g.region.Describe(far.region.Process()))
		if !errors.Is(err, ErrLockTimeout) || !strings.HasSuffix(err.Error(), holder) {
			t.Errorf("got %v, want a timeout that blames %s", err, holder)
		}
		expectLocks(t, waiter, Held{Whole(1), IX})
		if got := far.stats(); got != (Stats{Waits: 2, Timeouts: 2}) {
			t.Errorf("stats are %+v", got)
		}
	}
}

func TestACancelledWaitLetsThoseBehindItThrough(t *testing.T) {
	g := newRig(t, Options{Timeout: -1})
	k, a := g.clients(4), key("a")
	k[0].take(a, S)
	writer, reader, impatient := k[1].block(a, X), k[2].block(a, S), k[3].block(a, S)
	for _, w := range []*attempt{impatient, writer} {
		w.cancel()
		w.ends(context.Canceled, `key "a"`, fmt.Sprintf("owner %d ", k[0].ID()))
	}
	reader.ended(nil)
	expectLocks(t, k[1], Held{Whole(1), IX})
}

func TestMisuseIsAnErrorAndChangesNothing(t *testing.T) {
	g := newRig(t, Options{})
	k, freed, disowned := g.client(), g.client(), g.client()
	k.take(key("a"), U)
	g.do(freed.Free)
	g.do(disowned.Disown)
	g.do(func(c *procmgr.Call) {
		freed.Free(c)
		for i, err := range []error{
			k.Lock(c, key("b"), None),
			k.Lock(c, key("b"), X+1),
			k.Upgrade(c, key("b"), X),
			k.Upgrade(c, Whole(2), X),
			k.Unlock(c, key("b")),
			k.Unlock(c, Whole(2)),
			k.Unlock(c, Whole(1)),
			k.Downgrade(c, Whole(1), IS),
			k.Downgrade(c, key("a"), X),
			k.Downgrade(c, key("a"), None),
			freed.Lock(c, key("b"), S),
			disowned.Unlock(c, key("b")),
		} {
			if !errors.Is(err, errs.ErrInvalid) {
				t.Errorf("misuse %d returned %v", i, err)
			}
		}
	})
	expectLocks(t, k, Held{Whole(1), IX}, Held{key("a"), U})
	if next := g.clients(2); next[0].ID() == next[1].ID() {
		t.Error("an owner that was freed twice has two users")
	}
}

func TestReplayingLocksGivesTheSameLocks(t *testing.T) {
	g := newRig(t, Options{})
	k := g.client()
	for s := range Space(3 * slotCount) {
		k.take(Item(s, 0, nil), S)
		k.take(Item(s, 1, nil), IS+Mode(s%6))
		k.take(Whole(s), IS+Mode(s%4))
	}
	want := k.locks()
	if i := slices.IndexFunc(want, func(h Held) bool { return !h.Name.IsWhole() }); i != 3*slotCount {
		t.Fatalf("the first item is number %d", i)
	}
	k.unlockAll()
	g.expectEmpty()
	for _, h := range want {
		k.take(h.Name, h.Mode)
	}
	expectLocks(t, k, want...)
}

func TestEntriesShowWhoWaitsForWhom(t *testing.T) {
	g := newRig(t, Options{})
	k, a, p := g.clients(3), key("a"), g.region.Process()
	k[0].take(a, S)
	k[1].block(a, X)
	k[2].block(a, S)
	holder := []OwnerID{k[0].ID()}
	want := []Entry{
		{Whole(1), k[2].ID(), p, IS, None, nil},
		{Whole(1), k[1].ID(), p, IX, None, nil},
		{Whole(1), k[0].ID(), p, IS, None, nil},
		{a, k[0].ID(), p, S, None, nil},
		{a, k[1].ID(), p, None, X, holder},
		{a, k[2].ID(), p, None, S, holder},
	}
	if got := g.entries(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestAShortTransactionAllocatesNothing(t *testing.T) {
	g := newRig(t, Options{})
	k, reader := g.client(), g.client()
	reader.take(key("shared"), S)
	g.do(func(c *procmgr.Call) {
		allocs := testing.AllocsPerRun(100, func() {
			var long [100]byte
			err := errors.Join(k.Lock(c, Item(1, 0, long[:]), X), k.Lock(c, key("shared"), S))
			busy, _ := k.Probe(c, key("shared"), X)
			got, _ := k.TryLock(c, key("shared"), X)
			if err != nil || !busy || got || g.Covered(c, key("shared"), key("other")) || tpcb(c, k.Owner, 7) != nil {
				t.Error("the transaction went wrong")
			}
		})
		if allocs != 0 {
			t.Errorf("%v allocations", allocs)
		}
	})
}
