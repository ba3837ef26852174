package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/bench/internal/cli"
)

const (
	maxAccounts = 1 << 32
	maxClients  = 100_000
	maxProcs    = 128
)

const about = `tpcb runs TPC-B on libtp, reports its speed, and checks the books.

A transaction adds an amount to an account, a teller and a branch, and appends to the history.
The exit code is 0 if the four sums agree and the history holds exactly the commits, 1 if not or
on a failure, 2 for bad flags, and 130 after Ctrl-C, which ends the run early.

Modes:
%s
The last three have no log and no record locks, so only one transaction at a time is safe. Their
clients take turns under one mutex, and in flock, or fsync with --procs, under a file lock too.
`

const examples = `  tpcb                                    16 durable clients, 1,000,000 accounts
  tpcb --mode nosync --clients 1 --json   one client that does not wait for the disk
  tpcb --procs 4 --kill-every 1s          kill a worker each second; the books still balance
  tpcb --isolation optimistic --scan      optimistic writers beside a full-table reader
  tpcb --dir /mnt/ssd/bank --cache 16MiB  keep the data for later runs, on a small cache
`

// A config is the command line. Workers get it as JSON.
type config struct {
	Mode, Isolation                 string
	Accounts                        uint64
	Clients, Procs                  int
	Duration, KillEvery, SyncRegion time.Duration
	Cache                           cli.Size
	Dir, RegionDir, CPUProfile      string
	Scan, JSON                      bool
	// Server is the address of the run's own server, once that has started.
	Server string
}

var isolations = map[string]libtp.Isolation{
	"locking": libtp.Locking, "optimistic": libtp.Optimistic, "snapshot": libtp.Snapshot,
}

func parseFlags(args []string, stdout io.Writer) (*config, error) {
	c := &config{Cache: 256 << 20}
	f := pflag.NewFlagSet("tpcb", pflag.ContinueOnError)
	f.StringVar(&c.Mode, "mode", "libtp", "one of the modes above")
	f.Uint64Var(&c.Accounts, "accounts", 1_000_000, "number of accounts")
	f.IntVar(&c.Clients, "clients", 16, "number of clients, in all")
	f.IntVar(&c.Procs, "procs", 1, "number of processes to spread the clients over")
	f.DurationVar(&c.Duration, "duration", 5*time.Second, "length of the run")
	f.Var(&c.Cache, "cache", "size of the shared cache")
	f.StringVar(&c.Dir, "dir", "", "keep the data here for later runs, not in a temporary directory")
	f.StringVar(&c.Isolation, "isolation", "locking", "locking, optimistic or snapshot")
	f.BoolVar(&c.Scan, "scan", false, "sum all accounts in one View after another, throughout the run")
	f.DurationVar(&c.KillEvery, "kill-every", 0, "with --procs, SIGKILL and replace a random worker at this interval")
	f.StringVar(&c.RegionDir, "region-dir", "", "put the shared memory's file under this directory, such as /dev/shm")
	f.DurationVar(&c.SyncRegion, "sync-region", 0, "fsync the shared memory's file at this interval, as most kernels do every 30s")
	f.StringVar(&c.CPUProfile, "cpuprofile", "", "write a CPU profile of the run to `file`; with --procs, to file.0, file.1 and so on; a server's to file.server")
	f.BoolVar(&c.JSON, "json", false, "print one JSON object instead of the report")
	var list strings.Builder
	for _, m := range modes {
		fmt.Fprintf(&list, "  %-9s %s\n", m.name, m.about)
	}
	if err := cli.Parse(f, args, stdout, fmt.Sprintf(about, &list), examples); err != nil {
		return nil, err
	}
	return c, c.check()
}

func (c *config) check() error {
	m := c.mode()
	level, known := isolations[c.Isolation]
	switch {
	case m == nil:
		var names []string
		for _, m := range modes {
			names = append(names, m.name)
		}
		return cli.Usagef("--mode %q is not one of %s", c.Mode, strings.Join(names, ", "))
	case !known:
		return cli.Usagef("--isolation %q is not one of locking, optimistic, snapshot", c.Isolation)
	case c.Accounts < 1 || c.Accounts > maxAccounts:
		return cli.Usagef("--accounts must be from 1 to %d", uint64(maxAccounts))
	case c.Clients < 1 || c.Clients > maxClients:
		return cli.Usagef("--clients must be from 1 to %d", maxClients)
	case c.Procs < 1 || c.Procs > maxProcs:
		return cli.Usagef("--procs must be from 1 to %d", maxProcs)
	case c.Procs > c.Clients:
		return cli.Usagef("--procs %d needs at least as many --clients, which counts those of all processes", c.Procs)
	case c.Duration <= 0:
		return cli.Usagef("--duration must be positive")
	case c.KillEvery < 0 || c.SyncRegion < 0:
		return cli.Usagef("--kill-every and --sync-region must not be negative")
	case c.KillEvery > 0 && c.Procs < 2:
		return cli.Usagef("--kill-every needs --procs 2 or more, so that a worker survives")
	case m.unprotected && (c.KillEvery > 0 || c.Scan || level != libtp.Locking):
		return cli.Usagef("--mode %s has no transactions, which --kill-every, --scan and --isolation need", m.name)
	case m.minis && level != libtp.Locking:
		return cli.Usagef("--mode %s runs minitransactions, which always take locks", m.name)
	case m.readOnly && level != libtp.Locking:
		return cli.Usagef("--isolation is for writers, and --mode %s always reads a snapshot", m.name)
	case m.unprotected && !m.fileLock && !m.syncFiles && c.Procs > 1:
		return cli.Usagef("--mode %s has nothing to keep processes apart: use --mode flock with --procs", m.name)
	}
	return nil
}

func (c *config) mode() *mode {
	if i := slices.IndexFunc(modes, func(m mode) bool { return m.name == c.Mode }); i >= 0 {
		return &modes[i]
	}
	return nil
}

// envDir keeps a bank of each size and kind apart, so that no run has to delete another's.
func (c *config) envDir() string {
	kind := "protected"
	if c.mode().unprotected {
		kind = "unprotected"
	}
	return filepath.Join(c.Dir, fmt.Sprintf("%s-%d", kind, c.Accounts))
}

// share returns the clients [first, end) that a worker runs.
func (c *config) share(worker int) (first, end int) {
	return worker * c.Clients / c.Procs, (worker + 1) * c.Clients / c.Procs
}
