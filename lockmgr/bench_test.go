package lockmgr

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp/procmgr"
)

// tpcb takes the locks of a TPC-B transaction: a record in each of four tables.
func tpcb(c *procmgr.Call, o *Owner, record int) error {
	o.SetAge(0)
	for s := range Space(4) {
		if err := o.Lock(c, numbered(10+s, record), X); err != nil {
			return err
		}
	}
	o.UnlockAll(c)
	return nil
}

func benchmarkTPCB(b *testing.B, g *rig) {
	k := g.client()
	b.ReportAllocs()
	g.expect(g.try(func(c *procmgr.Call) (err error) {
		for i := 0; err == nil && b.Loop(); i++ {
			err = tpcb(c, k.Owner, i)
		}
		return err
	}), nil)
}

func BenchmarkTPCB(b *testing.B) { benchmarkTPCB(b, newRig(b, Options{})) }

// Strong locks in the same partitions show what the slots save.
func BenchmarkTPCBWithoutSlots(b *testing.B) {
	g := newRig(b, Options{})
	k := g.client()
	for s := range Space(4) {
		k.take(Whole(10+s+spacePartitions), S)
	}
	benchmarkTPCB(b, g)
}

// A lock in every bucket shows what lone objects save.
func BenchmarkTPCBInAFullTable(b *testing.B) {
	g := newRig(b, Options{EscalateAt: bucketCount})
	k := g.client()
	for i := 0; k.wholes.used == 0 || k.wholes.near[0].items < bucketCount; i++ {
		if n := numbered(1, i); g.bucket(bucketOf(n)).vacant() {
			k.take(n, S)
		}
	}
	benchmarkTPCB(b, g)
}

func BenchmarkTPCBParallel(b *testing.B) {
	g := newRig(b, Options{})
	var clients atomic.Int64
	b.RunParallel(func(pb *testing.PB) {
		k := g.client()
		g.expect(g.try(func(c *procmgr.Call) (err error) {
			for i := int(clients.Add(1)) << 40; err == nil && pb.Next(); i++ {
				err = tpcb(c, k.Owner, i)
			}
			return err
		}), nil)
	})
}

func BenchmarkProbe(b *testing.B) {
	g := newRig(b, Options{})
	k, gap := g.client(), key("gap")
	g.do(func(c *procmgr.Call) {
		for b.Loop() {
			k.Probe(c, gap, IX)
		}
	})
}

func BenchmarkPileUpOf5000(b *testing.B) {
	for _, interval := range []time.Duration{0, 5 * time.Millisecond} {
		for _, n := range []Name{key("hot"), Whole(1)} {
			for _, first := range []Mode{X, S} {
				b.Run(fmt.Sprintf("interval=%v/whole=%t/first=%v", interval, n.IsWhole(), first), func(b *testing.B) {
					g := newRig(b, Options{DeadlockInterval: interval})
					for b.Loop() {
						pileUp(b, g, 5000, n, first)
					}
				})
			}
		}
	}
}
