// Command sinfonia runs, through a libtp server, a workload after that of Sinfonia (Aguilera and
// others, 2007): minitransactions of three compare-and-swaps over 50,000 items.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/bench/internal/daemon"
	"github.com/libtp/libtp/bench/internal/workdir"
)

const maxClients, maxItems = 10_000, 100_000_000

const about = `sinfonia starts a server on loopback, and measures durable minitransactions on it. Each is one
round trip with three compare-and-swaps on random items of 4 bytes, which adds one to each. A
client expects the values that any client last wrote, so a comparison fails only in a race.

After each run, every item must equal the number of its swaps.
The exit code is 0 if it does, 1 if not or on a failure, 2 for bad flags, and 130 after Ctrl-C.
`

const examples = `  sinfonia                            from 1 to 256 clients
  sinfonia --clients 16 --items 100   many races
`

type config struct {
	items    int
	clients  []int
	duration time.Duration
	dir      string
	json     bool
}

func main() {
	daemon.Main()
	cli.Main("sinfonia", sinfonia)
}

func parseFlags(args []string, stdout io.Writer) (*config, error) {
	c := new(config)
	f := pflag.NewFlagSet("sinfonia", pflag.ContinueOnError)
	f.IntVar(&c.items, "items", 50_000, "number of items")
	f.IntSliceVar(&c.clients, "clients", []int{1, 2, 4, 8, 16, 32, 64, 128, 256}, "numbers of clients, each with a connection")
	f.DurationVar(&c.duration, "duration", 3*time.Second, "length of the run for each number")
	f.StringVar(&c.dir, "dir", "", "keep the data here, not in a temporary directory")
	f.BoolVar(&c.json, "json", false, "print one JSON object for each run instead of the table")
	switch err := cli.Parse(f, args, stdout, about, examples); {
	case err != nil:
		return nil, err
	case c.items < swaps || c.items > maxItems:
		return nil, cli.Usagef("--items must be from %d to %d", swaps, maxItems)
	case len(c.clients) == 0 || slices.Min(c.clients) < 1 || slices.Max(c.clients) > maxClients:
		return nil, cli.Usagef("--clients must be from 1 to %d", maxClients)
	case c.duration <= 0:
		return nil, cli.Usagef("--duration must be positive")
	}
	return c, nil
}

func sinfonia(ctx context.Context, args []string, stdout, _ io.Writer) (err error) {
	cfg, err := parseFlags(args, stdout)
	if err != nil {
		return err
	}
	dir, err := workdir.Claim("sinfonia", cfg.dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Release()) }()
	server, err := daemon.Start(daemon.Config{Dir: filepath.Join(dir.Path, "items"), Clients: slices.Max(cfg.clients)})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Stop()) }()
	w, err := load(ctx, server.Address, cfg.items)
	if err != nil {
		return fmt.Errorf("loading: %w", err)
	}
	defer func() { err = errors.Join(err, w.auditor.Close()) }()

	const row = "%7v %12s %10s %10s %10s\n"
	if !cfg.json {
		_, err = fmt.Fprintf(stdout, "%d compare-and-swaps over %s items\n\n"+row,
			swaps, cli.Count(cfg.items), "clients", "commits/s", "failed/s", "p50 µs", "p99 µs")
	}
	for i := 0; i < len(cfg.clients) && err == nil; i++ {
		var r result
		if r, err = w.measure(ctx, cfg.clients[i], cfg.duration); err != nil {
			break
		}
		if cfg.json {
			err = json.NewEncoder(stdout).Encode(r)
		} else {
			_, err = fmt.Fprintf(stdout, row, r.Clients, cli.Count(r.TPS), cli.Count(float64(r.Failed)/r.Seconds), cli.Count(r.P50), cli.Count(r.P99))
		}
	}
	return err
}
