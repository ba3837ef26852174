// Command oo1 runs Cattell's OO1 benchmark of engineering databases on libtp.
//
// The data is a graph of parts, with three connections from each. The operations are a lookup
// of random parts, a traversal in each direction, and an insert. Each is one transaction, and is
// timed cold and warm.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/bench/internal/daemon"
	"github.com/libtp/libtp/bench/internal/workdir"
)

const (
	minParts = 100
	maxParts = 100_000_000 // a part must fit in an index key, beside a connection
)

const about = `oo1 runs the OO1 benchmark on libtp: parts with three connections each, 90% of them to the
nearest 1% of parts. Each operation is one transaction:

  lookup    read 1,000 random parts
  forward   follow connections from a random part for 7 hops, which is 3,280 visits
  reverse   follow them backwards for 7 hops; the number of visits varies
  insert    add 100 parts with their connections, durably; they are removed again, untimed

Cold is just after reopening, with the kernel's cache of the files dropped (which does nothing
on a tmpfs). Warm is after reading all the data. The exit code is 0 if every check passed, 1 on a
failure, 2 for bad flags, and 130 after Ctrl-C.
`

const examples = `  oo1                                      the small database
  oo1 --parts 200000 --json                the large one, as one JSON object
  oo1 --method hash                        with the parts in a hash table
  oo1 --remote                             through a server, which is restarted for each cold run
  oo1 --dir /mnt/ssd/parts --cache 1MiB    keep the data for later runs, on a small cache
`

type config struct {
	parts, seed  uint64
	runs         int
	cache        cli.Size
	dir, method  string
	json, remote bool
}

var methods = map[string]access.Method{"btree": libtp.BTree(), "hash": libtp.Hash()}

func main() {
	daemon.Main()
	cli.Main("oo1", oo1)
}

func parseFlags(args []string, stdout io.Writer) (*config, error) {
	c := &config{cache: 256 << 20}
	f := pflag.NewFlagSet("oo1", pflag.ContinueOnError)
	f.Uint64Var(&c.parts, "parts", 20_000, "number of parts")
	f.IntVar(&c.runs, "runs", 10, "times to run each operation, cold and again warm")
	f.StringVar(&c.method, "method", "btree", "access method of the parts: btree or hash")
	f.Var(&c.cache, "cache", "size of the cache")
	f.StringVar(&c.dir, "dir", "", "keep the data here for later runs, not in a temporary directory")
	f.Uint64Var(&c.seed, "seed", 1, "seed of the graph and of the operations")
	f.BoolVar(&c.remote, "remote", false, "go through a server on loopback, with a round trip for each read and write")
	f.BoolVar(&c.json, "json", false, "print one JSON object instead of the report")
	switch err := cli.Parse(f, args, stdout, about, examples); {
	case err != nil:
		return nil, err
	case c.parts < minParts || c.parts > maxParts:
		return nil, cli.Usagef("--parts must be from %d to %d", minParts, maxParts)
	case methods[c.method] == nil:
		return nil, cli.Usagef("--method must be btree or hash")
	case c.runs < 1:
		return nil, cli.Usagef("--runs must be at least 1")
	}
	return c, nil
}

func oo1(ctx context.Context, args []string, stdout, stderr io.Writer) (err error) {
	cfg, err := parseFlags(args, stdout)
	if err != nil {
		return err
	}
	dir, err := workdir.Claim("oo1", cfg.dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Release()) }()

	// Each graph has an environment of its own, so that no run has to delete another's.
	path := filepath.Join(dir.Path, fmt.Sprintf("parts-%d-%s-seed-%d", cfg.parts, cfg.method, cfg.seed))
	db, err := openLocal(ctx, path, int64(cfg.cache), methods[cfg.method])
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.close()) }()
	g := &graph{db: db, parts: cfg.parts, random: rand.New(rand.NewPCG(cfg.seed, 0))}
	if err := g.load(ctx, stderr); err != nil {
		return fmt.Errorf("loading: %w", err)
	}
	if cfg.remote {
		served := &remote{config: daemon.Config{Dir: path, CacheSize: int64(cfg.cache), Clients: 1}}
		defer func() { err = errors.Join(err, served.close()) }()
		if err := errors.Join(db.close(), served.open(ctx)); err != nil {
			return err
		}
		g.db = served
	}
	g.random = rand.New(rand.NewPCG(cfg.seed, 1)) // the same operations, whether or not it had to load

	r := &report{Parts: cfg.parts, Method: cfg.method, Runs: cfg.runs, Cache: cfg.cache, Remote: cfg.remote, CacheDropped: canDropCache}
	if !dir.Temporary {
		r.Environment = path
	}
	if err := r.measure(ctx, g, stderr); err != nil {
		return err
	}
	return r.print(stdout, cfg.json)
}
