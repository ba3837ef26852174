// Command tpcb runs the TPC-B workload on libtp, reports its speed, and checks the books.
//
// It follows "LIBTP: Portable, Modular Transactions for UNIX" (Seltzer and
// Olson, 1992), and like that is not a valid TPC-B result: the data does not grow with the rate.
//
// The first process loads the bank, watches the run and audits it. The clients are its own
// goroutines or, with --procs, those of workers, which are this program started again. Clients
// keep their score on a board in shared memory, where it outlives a killed worker.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/bench/internal/daemon"
	"github.com/libtp/libtp/bench/internal/workdir"
)

func main() {
	daemon.Main()
	if os.Getenv(workerVariable) != "" {
		cli.Main("tpcb worker", work)
	}
	cli.Main("tpcb", tpcb)
}

func tpcb(ctx context.Context, args []string, stdout, stderr io.Writer) (err error) {
	cfg, err := parseFlags(args, stdout)
	if err != nil {
		return err
	}
	dir, err := workdir.Claim("tpcb", cfg.Dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Release()) }()
	cfg.Dir = dir.Path
	if cfg.RegionDir != "" {
		// A directory of its own tells this run's region from those of other programs.
		if cfg.RegionDir, err = os.MkdirTemp(cfg.RegionDir, "tpcb-"); err != nil {
			return fmt.Errorf("--region-dir: %w", err)
		}
		defer func() { err = errors.Join(err, os.RemoveAll(cfg.RegionDir)) }()
		if cfg.RegionDir, err = filepath.Abs(cfg.RegionDir); err != nil {
			return err
		}
	}

	r, err := benchmark(ctx, cfg, stderr)
	if r == nil {
		return err
	}
	if !dir.Temporary {
		r.Environment = cfg.envDir()
	}
	if err = errors.Join(err, r.print(stdout, cfg.JSON)); err != nil {
		return err
	}
	return ctx.Err()
}

// benchmark loads, runs and audits. Books that do not balance give a report and an error.
func benchmark(ctx context.Context, cfg *config, stderr io.Writer) (_ *report, err error) {
	b, err := openBank(ctx, cfg)
	if errors.Is(err, libtp.ErrUnclean) {
		return nil, fmt.Errorf("an earlier unprotected run was killed, so its data is not to be trusted: remove %s", cfg.envDir())
	}
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, b.env.Close()) }()
	if err := b.load(ctx, cfg, stderr); err != nil {
		return nil, fmt.Errorf("loading: %w", err)
	}
	// Reading the books also warms the cache.
	before, err := b.readBooks(ctx)
	if err == nil {
		err = before.balance(cfg.Accounts)
	}
	if err != nil {
		return nil, fmt.Errorf("before the run: %w", err)
	}

	scores, err := newBoard(cfg.Clients)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, scores.close()) }()
	run := &run{cfg: cfg, bank: b, board: scores, stderr: stderr, doubts: make([][]uint64, cfg.Clients)}
	if err := serving(cfg, func() error { return run.measure(ctx) }); err != nil {
		return nil, err
	}

	r := run.report()
	r.Interrupted = ctx.Err() != nil
	audit, err := b.audit(context.WithoutCancel(ctx), cfg.Accounts, before, run.claims())
	if err != nil && !errors.Is(err, errUnbalanced) {
		return nil, err
	}
	r.Balanced, r.Sum, r.HistoryAdded = err == nil, audit.history.sum, audit.added
	if cfg.KillEvery > 0 {
		r.InFlightCommitted = audit.doubtsCommitted
	}
	return r, err
}
