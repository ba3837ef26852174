package lockmgr

import (
	"context"
	"flag"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

var (
	scaleFlag = flag.Int("scale", 1, "multiplies the length of the random tests")
)

func TestMain(m *testing.M) { proctest.Main(m) }

func key(k string) Name { return Item(1, 0, []byte(k)) }

// A rig is one opening of a region with a lock manager in it.
type rig struct {
	t      testing.TB
	region *procmgr.Region
	*Manager
}

func newRig(t testing.TB, opts Options) *rig { return openRig(t, t.TempDir(), opts) }

func openRig(t testing.TB, dir string, opts Options) *rig {
	t.Helper()
	region := procmgr.New(dir, procmgr.Options{})
	g := &rig{t, region, New(region, opts)}
	if err := region.Open(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := region.Close(); err != nil {
			t.Error(err)
		}
	})
	return g
}

func (g *rig) try(fn func(*procmgr.Call) error) error { return g.region.Do(g.t.Context(), fn) }

func (g *rig) do(fn func(*procmgr.Call)) {
	g.t.Helper()
	g.expect(g.try(func(c *procmgr.Call) error { fn(c); return nil }), nil)
}

func (g *rig) expect(got, want error) {
	g.t.Helper()
	proctest.WantError(g.t, got, want)
}

func (g *rig) entries() (entries []Entry) {
	g.do(func(c *procmgr.Call) { entries = g.Entries(c) })
	return entries
}

func (g *rig) stats() (stats Stats) {
	g.do(func(c *procmgr.Call) { stats = g.Stats(c) })
	return stats
}

// heapUsed returns how far the heap has grown.
func (g *rig) heapUsed() (used uint32) {
	g.t.Helper()
	g.expect(g.try(func(c *procmgr.Call) (err error) { used, err = c.Alloc(0); return err }), nil)
	return used
}

// expectEmpty checks that nothing is left in the table, not even what only slows it.
func (g *rig) expectEmpty() {
	g.t.Helper()
	if entries := g.entries(); len(entries) != 0 {
		g.t.Fatalf("locks are left: %+v", entries)
	}
	for i := range g.state.buckets {
		if !g.state.buckets[i].vacant() {
			g.t.Fatalf("bucket %d is not vacant", i)
		}
	}
	for i := range g.state.closed {
		if n := g.state.closed[i].Load(); n != 0 {
			g.t.Fatalf("partition %d counts %d closed wholes", i, n)
		}
	}
	if free, used := g.heapAccountedFor(), int(g.heapUsed()); free != used {
		g.t.Fatalf("the heap has %d bytes, of which %d are owners or free", used, free)
	}
}

func (g *rig) heapAccountedFor() int {
	pooled := func(p *pool) (n int) {
		for b := p.free; b != 0; b = b.In(g.heap).next {
			n++
		}
		return n
	}
	lines, objects, requests := 1, pooled(&g.state.objects), pooled(&g.state.requests)
	for s := range g.everyOwner {
		lines += (shm.SizeOf[owner]() + shm.CacheLine - 1) / shm.CacheLine
		objects += int(s.objects.count)
		requests += int(s.requests.count)
	}
	return lines*shm.CacheLine + objects*shm.SizeOf[object]() + requests*shm.SizeOf[request]()
}

// A client is an owner whose every operation is a call of its own.
type client struct {
	g *rig
	*Owner
}

func (g *rig) client() *client {
	g.t.Helper()
	k := &client{g: g}
	g.expect(g.try(func(c *procmgr.Call) (err error) { k.Owner, err = g.NewOwner(c); return err }), nil)
	return k
}

// clients returns n clients, the oldest first.
func (g *rig) clients(n int) []*client {
	ks := make([]*client, n)
	for i := range ks {
		ks[i] = g.client()
		ks[i].SetAge(Age(i + 1))
	}
	return ks
}

func (k *client) tryLock(n Name, mode Mode) (ok bool) {
	k.g.t.Helper()
	k.g.expect(k.g.try(func(c *procmgr.Call) (err error) { ok, err = k.TryLock(c, n, mode); return err }), nil)
	return ok
}

// take gets a lock that must be free.
func (k *client) take(n Name, mode Mode) {
	k.g.t.Helper()
	if !k.tryLock(n, mode) {
		k.g.t.Fatalf("%v on %v is busy: %+v", mode, n, k.g.entries())
	}
}

func (k *client) unlockAll() { k.g.do(k.UnlockAll) }

func (k *client) locks() (locks []Held) {
	k.g.do(func(c *procmgr.Call) { locks = k.Locks(c) })
	return locks
}

// A parkingContext reports when a waiting owner asks for its channel, which it does
// as it goes to sleep, outside the gate.
type parkingContext struct {
	context.Context
	owner  *Owner
	parked func()
}

func (p parkingContext) Done() <-chan struct{} {
	if p.owner.shared.waiting() {
		p.parked()
	}
	return p.Context.Done()
}

// An attempt is a Lock in a goroutine of its own.
type attempt struct {
	k      *client
	cancel context.CancelFunc
	result chan error
}

// start returns once the Lock has returned, or has looked for deadlocks and slept.
func (k *client) start(n Name, mode Mode) *attempt {
	ctx, cancel := context.WithCancel(k.g.t.Context())
	a := &attempt{k, cancel, make(chan error, 1)}
	settled := make(chan struct{})
	settle := sync.OnceFunc(func() { close(settled) })
	go func() {
		defer cancel()
		a.result <- k.g.region.Do(parkingContext{ctx, k.Owner, settle}, func(c *procmgr.Call) error { return k.Lock(c, n, mode) })
		settle()
	}()
	<-settled
	return a
}

// block starts a Lock that must wait.
func (k *client) block(n Name, mode Mode) *attempt {
	k.g.t.Helper()
	a := k.start(n, mode)
	a.stillWaits()
	return a
}

func (a *attempt) stillWaits() {
	a.k.g.t.Helper()
	if !a.k.shared.waiting() {
		a.k.g.t.Fatalf("the request does not wait, and returned %v", <-a.result)
	}
}

// ended checks that the wait is over already, and how.
func (a *attempt) ended(want error) {
	a.k.g.t.Helper()
	if a.k.shared.waiting() {
		a.k.g.t.Fatalf("the request still waits: %+v", a.k.g.entries())
	}
	a.ends(want)
}

// ends waits for the result, and checks it and what its message mentions.
func (a *attempt) ends(want error, mentions ...string) {
	g := a.k.g
	g.t.Helper()
	err := <-a.result
	g.expect(err, want)
	for _, part := range mentions {
		if !strings.Contains(err.Error(), part) {
			g.t.Errorf("%q does not mention %q", err, part)
		}
	}
}
