package main

import (
	"slices"
	"strings"
)

const (
	libtp      = "libtp"
	libtpProcs = "libtp-procs"
)

// An engine's name is its family's, and for a variant a dash and more.
var engines = []string{
	libtp, libtpProcs, "bdb", "bdb-queue", "lmdb", "lmdb-writemap", "sqlite",
	"bbolt", "bbolt-batch", "badger", "pebble", "pebble-early",
}

func familyOf(engine string) string {
	family, _, _ := strings.Cut(engine, "-")
	return family
}

// The scales other than the ordinary one, whose name is empty.
const (
	large      = "10x"
	smallCache = "10x, small cache"
)

// A work is what engines are compared on.
type work struct {
	Scale    string `json:"scale"`
	Workload string `json:"workload"`
	Clients  int    `json:"clients"`
	Sync     bool   `json:"sync"`
}

func durable(clients int) work { return work{Workload: "tpcb", Clients: clients, Sync: true} }
func noSync(clients int) work  { return work{Workload: "tpcb", Clients: clients} }
func read(clients int) work    { return work{Workload: "read", Clients: clients} }

var (
	oo1      = work{Workload: "oo1"}
	loadSeq  = work{Workload: "load-seq"}
	loadRand = work{Workload: "load-rand"}
	limits   = work{Workload: "limits"}
)

// A job is one measurement.
type job struct {
	work
	Engine string `json:"engine"`
}

// The engines of the limits program: all of its measurements, or only those of a log's sync.
const (
	allLimits = "limits"
	logLimits = "limits-log"
)

// makesSense leaves out a variant where it would do just what its family does.
func (j job) makesSense() bool {
	tpcb := j.Workload == "tpcb"
	if j.Scale != "" && !slices.Contains([]string{libtp, "bdb", "bdb-queue", "bbolt", "bbolt-batch"}, j.Engine) {
		return false
	}
	switch j.Engine {
	case libtpProcs:
		return tpcb && j.Clients >= 4
	case "bdb-queue":
		return tpcb
	case "lmdb-writemap":
		return tpcb && !j.Sync || j.work == loadSeq || j.work == loadRand
	case "bbolt-batch":
		return tpcb && j.Clients > 1
	case "pebble-early":
		return tpcb && j.Sync && j.Clients > 1
	}
	return true
}

var suites = map[string]func(*config) []job{
	"read":    func(c *config) []job { return c.sweep(read, 1, 2) },
	"durable": func(c *config) []job { return append([]job{{limits, logLimits}}, c.sweep(durable, 1, 4, 16, 64)...) },
	"nosync":  func(c *config) []job { return c.sweep(noSync, 1, 16) },
	"oo1":     func(c *config) []job { return c.onEachEngine(oo1) },
	"load":    func(c *config) []job { return c.onEachEngine(loadSeq, loadRand) },
	"limits":  func(*config) []job { return []job{{limits, allLimits}} },
	"scale": func(c *config) (jobs []job) {
		for _, scale := range []string{large, smallCache} {
			at := func(w work) work { w.Scale = scale; return w }
			jobs = slices.Concat(jobs,
				c.sweep(func(n int) work { return at(read(n)) }, 1),
				c.sweep(func(n int) work { return at(durable(n)) }, 1, 16),
				c.sweep(func(n int) work { return at(noSync(n)) }, 1),
				c.onEachEngine(at(oo1)))
		}
		return jobs
	},
}

// suiteOrder has reads meet a new database, and durable runs one that has not grown much.
var suiteOrder = []string{"limits", "read", "durable", "nosync", "oo1", "load", "scale"}

// plan returns the jobs of one repeat. Those that are compared with each other are neighbours,
// since a disk's speed drifts from one minute to the next.
func (c *config) plan() (jobs []job) {
	for _, name := range suiteOrder {
		if slices.Contains(c.suites, name) {
			jobs = append(jobs, suites[name](c)...)
		}
	}
	return jobs
}

func (c *config) sweep(with func(clients int) work, usual ...int) (jobs []job) {
	if len(c.clients) > 0 {
		usual = c.clients
	}
	for _, n := range usual {
		jobs = append(jobs, c.onEachEngine(with(n))...)
	}
	return jobs
}

func (c *config) onEachEngine(works ...work) (jobs []job) {
	for _, w := range works {
		for _, e := range engines {
			chosen := len(c.engines) == 0 || e == libtp || slices.Contains(c.engines, e) || slices.Contains(c.engines, familyOf(e))
			if j := (job{w, e}); chosen && j.makesSense() {
				jobs = append(jobs, j)
			}
		}
	}
	return jobs
}

// sizes are those of a job's data and cache.
type sizes struct{ accounts, parts, pairs, cache int }

// The bytes of keys and values for each account, and for each part with its connections.
const (
	accountBytes = 8 + 100
	partBytes    = 8 + 32 + 3*(8+32+8+8)
)

func (c *config) sizes(w work) sizes {
	times := 1
	if w.Scale != "" {
		times = 10
	}
	s := sizes{times * 1_000_000 / c.shrink, max(times*20/c.shrink, 1) * 1000, 1_000_000 / c.shrink, 512 << 20}
	switch {
	case w.Scale == large:
		s.cache = 2 << 30
	case w.Scale == smallCache && w.Workload == oo1.Workload:
		s.cache = max(s.parts*partBytes/10, 1<<20)
	case w.Scale == smallCache:
		s.cache = max(s.accounts*accountBytes/10, 1<<20)
	}
	return s
}
