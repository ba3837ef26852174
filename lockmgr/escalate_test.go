package lockmgr

import (
	"encoding/binary"
	"testing"

	"github.com/libtp/libtp/procmgr"
)

func numbered(s Space, i int) Name {
	var k [8]byte
	binary.BigEndian.PutUint64(k[:], uint64(i))
	return Item(s, 0, k[:])
}

func (k *client) takeRange(from, to int, mode Mode) {
	k.g.t.Helper()
	for i := from; i < to; i++ {
		k.take(numbered(1, i), mode)
	}
}

func TestManyItemsBecomeOneLock(t *testing.T) {
	g := newRig(t, Options{EscalateAt: 8})
	k := g.client()
	elsewhere := []Held{{Whole(2), IX}, {numbered(2, 0), X}}
	k.take(numbered(2, 0), X)
	k.takeRange(0, 8, S)
	k.takeRange(0, 8, S)
	if got := k.WholeMode(1); got != IS {
		t.Fatalf("escalated to %v too soon", got)
	}
	k.takeRange(8, 100, S)
	expectLocks(t, k, append([]Held{{Whole(1), S}}, elsewhere...)...)

	k.takeRange(0, 8, X)
	if got := k.WholeMode(1); got != SIX {
		t.Fatalf("writes under S gave %v", got)
	}
	k.takeRange(8, 100, X)
	if entries, stats := g.entries(), g.stats(); len(entries) != 3 || k.WholeMode(1) != X || stats.Escalations != 2 {
		t.Fatalf("%+v, %+v", entries, stats)
	}
	// The user cannot know which items are left, so all still count as held.
	g.expect(g.try(func(c *procmgr.Call) error { return k.Upgrade(c, numbered(1, 3), X) }), nil)
	g.expect(g.try(func(c *procmgr.Call) error { return k.Unlock(c, numbered(1, 3)) }), nil)
	k.unlockAll()
	g.expectEmpty()
}

func TestOneWriteAmongReadsEscalatesToX(t *testing.T) {
	g := newRig(t, Options{EscalateAt: 8})
	k := g.client()
	k.takeRange(0, 1, X)
	k.takeRange(1, 9, S)
	expectLocks(t, k, Held{Whole(1), X})
}

func TestEscalationIsTriedAgainWhenTheSpaceWasBusy(t *testing.T) {
	g := newRig(t, Options{EscalateAt: 8})
	k := g.clients(2)
	k[1].take(key("a"), S)
	k[0].takeRange(0, 20, X)
	k[1].take(key("b"), X)
	k[1].unlockAll()
	k[0].takeRange(20, 28, X)
	expectLocks(t, k[0], Held{Whole(1), X})
}

func TestAnOverdueEscalationWaits(t *testing.T) {
	const limit = 8 * insistFactor
	g := newRig(t, Options{EscalateAt: 8})
	k := g.clients(2)
	k[1].take(key("a"), S)
	k[0].takeRange(0, limit, X)
	k[0].take(numbered(1, 0), X)
	if k[0].tryLock(numbered(1, limit), X) {
		t.Fatal("TryLock lets an owner grow without bound")
	}
	next := k[0].block(numbered(1, limit), X)
	k[1].unlockAll()
	next.ended(nil)
	expectLocks(t, k[0], Held{Whole(1), X})
}

func TestAMillionKeysNeedLittleMemory(t *testing.T) {
	g := newRig(t, Options{})
	k := g.client()
	g.expect(g.try(func(c *procmgr.Call) (err error) {
		for i := 0; i < 1_000_000 && err == nil; i++ {
			err = k.Lock(c, numbered(1, i), X)
		}
		return err
	}), nil)
	if used := g.heapUsed(); used > 1<<20 {
		t.Errorf("the heap has grown to %d bytes", used)
	}
}

func TestTheTableGrowsAndItsMemoryIsUsedAgain(t *testing.T) {
	const keys = 2 * bucketCount
	g := newRig(t, Options{EscalateAt: keys})
	var first uint32
	for _, k := range g.clients(3) {
		g.expect(g.try(func(c *procmgr.Call) (err error) {
			for i := 0; i < keys && err == nil; i++ {
				err = k.Lock(c, numbered(1, i), X)
			}
			return err
		}), nil)
		if got := len(k.locks()); got != keys+1 {
			t.Fatalf("%d locks are held", got)
		}
		k.unlockAll()
		if first == 0 {
			first = g.heapUsed()
		}
	}
	if grown := g.heapUsed() - first; grown > 16<<10 {
		t.Errorf("later owners took %d more bytes", grown)
	}
	g.expectEmpty()
}
