package main

import (
	"log"
	"math"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

const (
	numTellers  = 100
	numBranches = 10
	historyLen  = 50
	maxClients  = 256
	warmup      = 300 * time.Millisecond
)

func tpcbInit(c config) {
	e := c.open()
	load(e, account, numAccounts, false)
	load(e, teller, numTellers, false)
	load(e, branch, numBranches, false)
	e.flush()
	e.close()
}

// tpcbCheck exits unless the invariant holds. It returns the history's totals.
func tpcbCheck(e engine) totals {
	a, t, b, h := total(e, account), total(e, teller), total(e, branch), total(e, history)
	if a.rows != numAccounts || t.rows != numTellers || b.rows != numBranches {
		log.Fatal("wrong row counts: run init first")
	}
	if a.sum != h.sum || t.sum != h.sum || b.sum != h.sum {
		log.Fatalf("invariant broken: account %d, teller %d, branch %d, history %d",
			int64(a.sum), int64(t.sum), int64(b.sum), int64(h.sum))
	}
	return h
}

type client struct {
	rng         rng
	nextHistory *atomic.Uint64

	// The current transaction.
	id    [3]uint64
	delta uint64
	rec   [3][recordLen]byte
	hist  [historyLen]byte

	tally
}

// A tally is what one client did. Commits includes the warm-up.
type tally struct {
	Commits, Timed, Retries uint64
	Latency                 histogram
}

func (c *client) read(x txn) {
	for t, id := range c.id {
		x.get(table(t), id, c.rec[t][:])
	}
}

func (c *client) write(x txn) {
	for t, id := range c.id {
		rec := c.rec[t][:]
		x.get(table(t), id, rec)
		setField(rec, 0, field(rec, 0)+c.delta)
		x.put(table(t), id, rec, updateKey)
		setField(c.hist[:], 1+t, id)
	}
	setField(c.hist[:], 0, c.delta)
	x.put(history, c.nextHistory.Add(1)-1, c.hist[:], appendKey)
}

func (c *client) run(e engine, write bool, start time.Time, length time.Duration) {
	readFn, writeFn := c.read, c.write
	for t0 := time.Since(start); t0 < length; {
		a, t := c.rng.next()%numAccounts, c.rng.next()%numTellers
		c.id = [3]uint64{a, t, t / (numTellers / numBranches)}
		c.delta = c.rng.next()%1999999 - 999999
		retries := 0
		if write {
			retries = e.update(rows{a, c.id[branch]}, writeFn)
		} else {
			e.view(readFn)
		}
		t1 := time.Since(start)
		c.Commits++
		if t1 >= 0 {
			c.Latency.add(t1 - t0)
			c.Retries += uint64(retries)
			if t1 < length {
				c.Timed++
			}
		}
		t0 = t1
	}
}

// A shift is the clients [First, End) of a run.
type shift struct {
	First, End  int
	Write       bool
	NextHistory uint64
	Length      time.Duration
}

// run warms up until start, and then times the clients.
func (s shift) run(e engine, start time.Time) []tally {
	var nextHistory atomic.Uint64
	nextHistory.Store(s.NextHistory)
	tallies := make([]tally, s.End-s.First)
	var wg sync.WaitGroup
	for i := range tallies {
		seed := rng(s.NextHistory*maxClients + uint64(s.First+i))
		c := &client{rng: rng(seed.next()), nextHistory: &nextHistory}
		wg.Go(func() {
			c.run(e, s.Write, start, s.Length)
			tallies[i] = c.tally
		})
	}
	wg.Wait()
	return tallies
}

func tpcb(cfg config, write bool, secs float64) report {
	e := cfg.open()
	defer e.close()
	before := tpcbCheck(e)
	all := shift{End: cfg.clients, Write: write, NextHistory: before.nextKey, Length: time.Duration(secs * float64(time.Second))}
	var tallies []tally
	if cfg.engine == inProcesses {
		tallies = all.runInProcesses()
	} else {
		tallies = all.run(e, time.Now().Add(warmup))
	}

	var sum tally
	slowest := uint64(math.MaxUint64)
	for i := range tallies {
		c := &tallies[i]
		sum.Commits += c.Commits
		sum.Timed += c.Timed
		sum.Retries += c.Retries
		for b, n := range c.Latency {
			sum.Latency[b] += n
		}
		slowest = min(slowest, c.Timed)
	}
	r := report{
		"clients": cfg.clients, "sync": cfg.durable, "tps": math.Round(float64(sum.Timed) / secs),
		"p50_us": sum.Latency.micros(0.5), "p99_us": sum.Latency.micros(0.99), "max_us": sum.Latency.micros(1),
		"retries": sum.Retries, "txns": sum.Timed, "min_client_txns": slowest,
	}
	if write {
		if added := tpcbCheck(e).rows - before.rows; added != sum.Commits {
			log.Fatalf("%d commits but %d new history rows", sum.Commits, added)
		}
		r["invariant"] = "ok"
		e.flush()
	}
	return r
}

// A histogram counts nanoseconds in 32 buckets per power of two.
type histogram [40 * sub]uint64

const sub = 32

func (h *histogram) add(d time.Duration) {
	scale := max(bits.Len64(uint64(d))-6, 0)
	h[scale*sub+int(d>>scale)]++
}

// micros returns the q-quantile in microseconds.
func (h *histogram) micros(q float64) float64 {
	var n, seen uint64
	for _, count := range h {
		n += count
	}
	for b, count := range h {
		if seen += count; seen == 0 || float64(seen) < q*float64(n) {
			continue
		}
		if b < 2*sub {
			return float64(b) / 1e3
		}
		return math.Ldexp(float64(b%sub+sub)+0.5, b/sub-1) / 1e3
	}
	return 0
}
