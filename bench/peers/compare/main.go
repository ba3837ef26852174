// Command compare measures libtp beside its peers, and prints how it stands against its
// targets. It runs the programs that lie beside it, which ../run builds.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp/bench/internal/cli"
)

const about = `run measures libtp beside Berkeley DB, LMDB, SQLite, bbolt, Badger and Pebble, and prints how it
stands against its targets. It exits with 1 if a measurement fails, and not for a missed target.

Suites:
  durable  TPC-B that waits for the disk, and the disk's bare write-and-sync rate
  nosync   TPC-B that does not wait
  read     three reads in a transaction
  oo1      lookup, traversals and insert
  load     load in order and at random, full scan, size of the files
  limits   what the disk and the kernel allow any engine
  scale    TPC-B, reads and OO1 at ten times the size, beside Berkeley DB and bbolt, on a cache
           that holds the data and on one a tenth of its size
`

const examples = `  bench/peers/run --chart throughput.svg
  bench/peers/run --suites read --engines lmdb --repeats 1 --dir /var/tmp/peers
  bench/peers/run --suites durable --clients 1,2,4,8,16,32,64,128,256 --chart throughput.svg
  bench/peers/run --from results.jsonl --chart throughput.svg
`

const maxClients = 256

type config struct {
	suites, engines       []string
	clients               []int
	repeats, shrink       int
	seconds               float64
	all                   bool
	dir, out, from, chart string
}

func main() { cli.Main("run", compare) }

func parseFlags(args []string, stdout io.Writer) (*config, error) {
	c := new(config)
	f := pflag.NewFlagSet("run", pflag.ContinueOnError)
	f.StringSliceVar(&c.suites, "suites", []string{"read", "durable", "nosync", "oo1", "load"}, "which of the suites above to run")
	f.StringSliceVar(&c.engines, "engines", nil, "the peers to run beside libtp, each with its variants (default all): "+strings.Join(engines, ", "))
	f.IntSliceVar(&c.clients, "clients", nil, "numbers of clients (default 1,4,16,64 durable; 1,16 nosync; 1,2 read)")
	f.IntVar(&c.repeats, "repeats", 3, "interleaved repeats, whose median counts")
	f.Float64Var(&c.seconds, "seconds", 1, "length of each timed window")
	f.BoolVar(&c.all, "all", false, "repeat every measurement, even of a peer that was under half the best one's speed")
	f.IntVar(&c.shrink, "shrink", 1, "divide the sizes of the data by this, for a quick check")
	f.StringVar(&c.dir, "dir", "", "work here, and keep the peers' loaded databases for later runs")
	f.StringVar(&c.out, "out", "", "save the raw results in this new `file` of JSON lines (default: in the temporary directory)")
	f.StringVar(&c.from, "from", "", "measure nothing, and report the results in this `file`")
	f.StringVar(&c.chart, "chart", "", "draw durable throughput against clients in this SVG `file`")
	if err := cli.Parse(f, args, stdout, about, examples); err != nil {
		return nil, err
	}
	for _, name := range c.suites {
		if suites[name] == nil {
			return nil, cli.Usagef("--suites: %q is not one of %s", name, strings.Join(slices.Sorted(maps.Keys(suites)), ", "))
		}
	}
	for _, name := range c.engines {
		if !slices.Contains(engines, name) {
			return nil, cli.Usagef("--engines: %q is not one of %s", name, strings.Join(engines, ", "))
		}
	}
	switch {
	case slices.ContainsFunc(c.clients, func(n int) bool { return n < 1 || n > maxClients }):
		return nil, cli.Usagef("--clients must be from 1 to %d", maxClients)
	case c.repeats < 1 || !(c.seconds > 0):
		return nil, cli.Usagef("--repeats and --seconds must be positive")
	case c.shrink < 1 || c.shrink > 1000:
		return nil, cli.Usagef("--shrink must be from 1 to 1000")
	case c.chart != "" && c.from == "" && !slices.Contains(c.suites, "durable"):
		return nil, cli.Usagef("--chart needs the suite durable")
	}
	return c, nil
}

func compare(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	cfg, err := parseFlags(args, stdout)
	if err != nil {
		return err
	}
	var all results
	if cfg.from != "" {
		all, err = readResults(cfg.from)
	} else {
		if cfg.out == "" {
			cfg.out = filepath.Join(os.TempDir(), time.Now().Format("libtp-peers-20060102-150405.000.jsonl"))
		}
		all, err = measure(ctx, cfg, stderr)
	}
	if len(all) == 0 {
		return err
	}
	// What was measured before a failure or a Ctrl-C is still worth reading.
	text := all.report()
	if cfg.from == "" {
		text += fmt.Sprintf("The raw results are in %s\n", cfg.out)
	}
	_, failure := io.WriteString(stdout, text)
	if err = errors.Join(err, failure); cfg.chart != "" {
		err = errors.Join(err, all.drawChart(cfg.chart))
	}
	return err
}
