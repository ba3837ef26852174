package main

import (
	"log"
	"math"
)

const (
	fanout = 3
	hops   = 7
	oo1Len = 32
)

// A graph is the state of an OO1 run. Each operation returns the number of
// parts it touched.
type graph struct {
	rng   rng
	parts uint64
	rec   [oo1Len]byte
	conns [hops + 1][]uint32 // scratch, one per level of a traversal
}

// addParts adds n parts whose connections lead to parts below limit.
func (g *graph) addParts(x txn, n int, limit uint64) int {
	near := numParts / 100
	for range n {
		id := g.parts
		g.parts++
		x.put(part, id, g.rng.record(oo1Len), appendKey)
		lo := min(max(id, near/2)-near/2, limit-near)
		for c := id * fanout; c < (id+1)*fanout; c++ {
			var to uint64
			if g.rng.next()%10 != 0 {
				to = lo + g.rng.next()%near
			} else {
				to = g.rng.next() % limit
			}
			rec := g.rng.record(oo1Len)
			setField(rec, 0, id)
			setField(rec, 1, to)
			x.put(conn, c, rec, appendKey)
			x.put(connFrom, id<<32|c, []byte{}, appendKey)
			x.put(connTo, to<<32|c, []byte{}, insertKey)
		}
	}
	return n
}

func (g *graph) traverse(x txn, index table, id uint64, left int) int {
	x.get(part, id, g.rec[:])
	if left == 0 {
		return 1
	}
	g.conns[left] = g.conns[left][:0]
	x.scan(index, id<<32, id<<32|math.MaxUint32, func(key uint64, _ []byte) {
		g.conns[left] = append(g.conns[left], uint32(key))
	})
	visited, farEnd := 1, 0
	if index == connFrom {
		farEnd = 1
	}
	for _, c := range g.conns[left] {
		x.get(conn, uint64(c), g.rec[:])
		visited += g.traverse(x, index, field(g.rec[:], farEnd), left-1)
	}
	return visited
}

func (g *graph) lookup(x txn) int {
	for range 1000 {
		x.get(part, g.rng.next()%numParts, g.rec[:])
	}
	return 1000
}

func (g *graph) forward(x txn) int { return g.traverse(x, connFrom, g.rng.next()%numParts, hops) }
func (g *graph) reverse(x txn) int { return g.traverse(x, connTo, g.rng.next()%numParts, hops) }
func (g *graph) insert(x txn) int  { return g.addParts(x, 100, g.parts+100) }

func oo1(c config) report {
	c.durable = true
	g := &graph{rng: 1}
	e := c.open()
	for g.parts < numParts {
		e.update(rows{}, func(x txn) { g.addParts(x, perTxn, numParts) })
	}
	e.flush()
	e.close()
	e = c.open()
	defer e.close()
	for t := part; t <= connTo; t++ {
		total(e, t)
	}

	r := report{}
	measure := func(name string, op func(txn) int, run func(func(txn)), warm, timed int) {
		for range warm {
			run(func(x txn) { op(x) })
		}
		parts := 0
		secs := seconds(func() {
			for range timed {
				run(func(x txn) { parts += op(x) })
			}
		})
		r[name+"_ms"], r[name+"_parts"] = 1e3*secs/float64(timed), float64(parts)/float64(timed)
	}
	measure("lookup", g.lookup, e.view, 10, 50)
	measure("forward", g.forward, e.view, 10, 50)
	measure("reverse", g.reverse, e.view, 10, 50)
	measure("insert", g.insert, func(fn func(txn)) { e.update(rows{}, fn) }, 2, 20)
	if total(e, connTo).rows != g.parts*fanout {
		log.Fatal("wrong number of connections")
	}
	return r
}
