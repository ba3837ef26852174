package lockmgr

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seeds"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// A model drives the manager and the reference with the same random operations,
// one at a time, and compares the tables after each.
type model struct {
	*rig
	rand     *rand.Rand
	want     *reference
	clients  []*client
	attempts []*attempt
	names    []Name
}

// Spaces from padding up only fill an owner's slots, and are not compared.
const padding Space = 5000

func TestAgreesWithAReferenceTable(t *testing.T) {
	g := newRig(t, Options{Timeout: -1})
	d := &model{rig: g, rand: rand.New(rand.NewPCG(seeds.Pick(t), 0)), want: &reference{held: map[claim]Mode{}}}
	d.clients, d.attempts = g.clients(7), make([]*attempt, 7)
	// Two of the items share a bucket, and the spaces share a partition.
	const other = 1 + spacePartitions
	d.names = []Name{key("a"), neighbour(key("a")), key("b"), Item(other, 0, nil), Whole(1), Whole(other)}
	for range 20_000 * *scaleFlag {
		d.step(d.rand.IntN(len(d.clients)))
		d.compare()
	}
	stats := g.stats()
	if stats.Deadlocks < 20 {
		t.Errorf("the run was too tame: %+v", stats)
	}
	for i, k := range d.clients {
		d.cancel(i)
		k.unlockAll()
		d.forget(i)
		d.compare()
	}
	g.expectEmpty()
}

func neighbour(n Name) Name {
	for i := 0; ; i++ {
		if other := key(strconv.Itoa(i)); bucketOf(other) == bucketOf(n) {
			return other
		}
	}
}

func (d *model) name() Name {
	if d.rand.IntN(8) != 0 {
		return d.names[d.rand.IntN(4)]
	}
	return d.names[4+d.rand.IntN(2)]
}

func (d *model) step(i int) {
	k, n, mode := d.clients[i], d.name(), IS+Mode(d.rand.IntN(6))
	switch dice := d.rand.IntN(100); {
	case d.attempts[i] != nil:
		if dice < 5 {
			d.cancel(i)
		}
	case dice < 45:
		d.lock(i, n, mode)
	case dice < 55:
		if got, want := k.tryLock(n, mode), d.request(i, n, mode, false); got != want {
			d.t.Fatalf("TryLock of %v on %v returned %t", mode, n, got)
		}
	case dice < 65:
		d.lower(i, n, mode)
	case dice < 72:
		d.lower(i, n, None)
	case dice < 80:
		d.inspect(i, d.names[d.rand.IntN(4)], d.names[d.rand.IntN(4)], mode)
	case dice < 85:
		d.do(func(c *procmgr.Call) {
			k.Disown(c)
			k.Owner = d.adopt(c, k.ID())
		})
	default:
		k.unlockAll()
		d.forget(i)
		if dice < 87 {
			for s := range Space(slotCount - d.rand.IntN(2)) {
				k.take(Whole(padding+s), IS)
			}
		}
	}
}

func (d *model) forget(i int) {
	maps.DeleteFunc(d.want.held, func(k claim, _ Mode) bool { return k.owner == i })
	d.want.grant()
}

func (d *model) cancel(i int) {
	if a := d.attempts[i]; a != nil {
		a.cancel()
		a.ends(context.Canceled)
		d.attempts[i] = nil
		d.want.withdraw(i)
	}
}

// implied returns what owner i has on an item through its whole.
func (d *model) implied(i int, n Name) Mode {
	return map[Mode]Mode{S: S, U: U, SIX: U, X: X}[d.want.held[claim{i, Whole(n.Space())}]]
}

func intentFor(mode Mode) Mode {
	if mode == IS || mode == S {
		return IS
	}
	return IX
}

func (d *model) request(i int, n Name, mode Mode, queue bool) bool {
	if !n.IsWhole() {
		if covers(d.implied(i, n), mode) {
			return true
		}
		if !d.want.request(claim{i, Whole(n.Space())}, intentFor(mode), queue) {
			return false
		}
		if covers(d.implied(i, n), mode) {
			return true
		}
	}
	return d.want.request(claim{i, n}, mode, queue)
}

func (d *model) lock(i int, n Name, mode Mode) {
	// Those who wait for an intent would race for their items afterwards.
	if whole := Whole(n.Space()); n != whole && !covers(d.implied(i, n), mode) &&
		!d.want.clone().request(claim{i, whole}, intentFor(mode), false) {
		n, mode = whole, intentFor(mode)
	}
	d.request(i, n, mode, true)
	d.attempts[i] = d.clients[i].start(n, mode)
}

func (d *model) lower(i int, n Name, mode Mode) {
	own := d.want.held[claim{i, n}]
	held := own
	if !n.IsWhole() {
		held = least(own, d.implied(i, n))
	}
	var want error
	if held == None || !covers(held, mode) {
		want = errs.ErrInvalid
	}
	for k, item := range d.want.held {
		if k.owner == i && k.name != n && Whole(k.name.Space()) == n && !covers(mode, intentFor(item)) {
			want = errs.ErrInvalid
		}
	}
	d.expect(d.try(func(c *procmgr.Call) error {
		if mode == None {
			return d.clients[i].Unlock(c, n)
		}
		return d.clients[i].Downgrade(c, n, mode)
	}), want)
	if want == nil && covers(own, mode) {
		d.want.set(claim{i, n}, mode)
	}
}

func (d *model) inspect(i int, a, b Name, mode Mode) {
	held, k := d.want.held, d.clients[i]
	covered := true
	for j := range d.clients {
		covered = covered && (!covers(held[claim{j, a}], S) || covers(held[claim{j, b}], S))
	}
	d.do(func(c *procmgr.Call) {
		conflict, own := k.Probe(c, a, mode)
		if own != held[claim{i, a}] || conflict != (d.want.conflicting(wish{claim{i, a}, mode}) != nil) {
			d.t.Errorf("Probe of %v on %v returned %t, %v", mode, a, conflict, own)
		}
		if d.Covered(c, a, b) != covered {
			d.t.Errorf("Covered(%v, %v) is not %t", a, b, covered)
		}
	})
	if got, want := k.WholeMode(a.Space()), held[claim{i, Whole(a.Space())}]; got != want {
		d.t.Fatalf("WholeMode is %v, want %v", got, want)
	}
}

// compare collects the waits that have ended, and checks that the reference can
// get to the same table with the same victims.
func (d *model) compare() {
	var victims []int
	for i, a := range d.attempts {
		if a == nil || a.k.shared.waiting() {
			continue
		}
		if err := <-a.result; errors.Is(err, ErrDeadlock) {
			victims = append(victims, i)
		} else {
			d.expect(err, nil)
		}
		d.attempts[i] = nil
	}
	held, wanted := d.table()
	for _, f := range d.want.sacrifice(victims) {
		if maps.Equal(f.held, held) && len(f.queue) == len(wanted) &&
			!slices.ContainsFunc(f.queue, func(w wish) bool { return wanted[w.claim] != w.mode }) {
			d.want = f
			return
		}
	}
	d.t.Fatalf("with victims %v the table has\n%v, wanted %v\nbut before them the reference has\n%v, wanted %v",
		victims, held, wanted, d.want.held, d.want.queue)
}

// table is Entries for the names in play, since reading every bucket at every step
// would take most of the time.
func (d *model) table() (held, wanted map[claim]Mode) {
	var entries []Entry
	d.do(func(*procmgr.Call) {
		for s := range d.everyOwner {
			entries = d.appendSlots(entries, s)
		}
		for _, n := range d.names {
			// Latching a bucket changes it, so a lone object is read as it lies.
			b := d.bucket(bucketOf(n))
			first := b.first
			if lone := b.lone.Load(); lone != chained {
				first = shm.Ref[object](lone)
			}
			if obj := d.find(&bucket{first: first}, n); obj != nil {
				entries = d.appendObject(entries, obj)
			}
		}
	})
	held, wanted = map[claim]Mode{}, map[claim]Mode{}
	for _, e := range entries {
		k := claim{slices.IndexFunc(d.clients, func(k *client) bool { return k.ID() == e.Owner }), e.Name}
		if e.Held != None && e.Name.Space() < padding {
			held[k] = e.Held
		}
		if e.Wanted != None {
			wanted[k] = e.Wanted
		}
	}
	return held, wanted
}
