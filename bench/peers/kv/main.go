// Command kv runs the workloads of ../README.md on the Go engines.
// ../c/driver.c is its twin: keep the two in step.
package main

import (
	"encoding/binary"
	"encoding/json"
	"log"
	"os"
	"runtime/debug"
	"strconv"
)

const usage = `usage: kv ENGINE DIR init|oo1|load-seq|load-rand
       kv ENGINE DIR tpcb|read CLIENTS sync|nosync SECONDS`

// The sizes of the workloads, and of the caches of the engines that have one.
var (
	numAccounts = setting("PEERS_ACCOUNTS", 1_000_000)
	numParts    = setting("PEERS_PARTS", 20_000)
	numPairs    = setting("PEERS_PAIRS", 1_000_000)
	cacheBytes  = int64(setting("PEERS_CACHE", 512<<20))
)

func setting(name string, otherwise uint64) uint64 {
	text, set := os.LookupEnv(name)
	if !set {
		return otherwise
	}
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil || n == 0 {
		log.Fatalf("%s must be a positive number", name)
	}
	return n
}

type report map[string]any

func main() {
	log.SetFlags(0)
	args := os.Args[1:]
	if len(args) != 3 && len(args) != 6 {
		log.Fatal(usage)
	}
	c, workload := config{engine: args[0], dir: args[1], clients: 1}, args[2]
	if _, ok := adapters[c.engine]; !ok {
		log.Fatalf("unknown engine %s", c.engine)
	}
	if numParts%perTxn != 0 {
		log.Fatalf("PEERS_PARTS must be a multiple of %d", perTxn)
	}
	var r report
	if len(args) == 6 {
		c.clients, c.durable = must(strconv.Atoi(args[3])), args[4] == "sync"
		secs := must(strconv.ParseFloat(args[5], 64))
		if c.clients < 1 || c.clients > maxClients || secs <= 0 ||
			workload != "tpcb" && workload != "read" || !c.durable && args[4] != "nosync" {
			log.Fatal(usage)
		}
		if os.Getenv(workerVariable) != "" {
			work(c)
			return
		}
		r = tpcb(c, workload == "tpcb", secs)
	} else {
		// The workloads that create a database insist on a new directory.
		check(os.Mkdir(c.dir, 0o777))
		switch workload {
		case "init":
			tpcbInit(c)
			return
		case "oo1":
			r = oo1(c)
		case "load-seq", "load-rand":
			r = bulk(c, workload == "load-rand")
		default:
			log.Fatal(usage)
		}
	}
	r["engine"], r["workload"] = c.engine, workload
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if dep.Path == adapters[c.engine].module {
				r["version"] = dep.Version
			}
		}
	}
	check(json.NewEncoder(os.Stdout).Encode(r))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

// rng is SplitMix64, so that C and Go draw the same numbers.
type rng uint64

func (r *rng) next() uint64 {
	*r += 0x9e3779b97f4a7c15
	z := uint64(*r)
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// record returns n random bytes.
func (r *rng) record(n int) []byte {
	rec := make([]byte, 0, n+7)
	for len(rec) < n {
		rec = binary.LittleEndian.AppendUint64(rec, r.next())
	}
	return rec[:n]
}

// Records begin with 64-bit fields. Sums wrap, so they serve as signed too.
func field(rec []byte, i int) uint64       { return binary.LittleEndian.Uint64(rec[8*i:]) }
func setField(rec []byte, i int, v uint64) { binary.LittleEndian.PutUint64(rec[8*i:], v) }
