package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/progress"
)

const watchInterval = 100 * time.Millisecond

// watch samples the rate of each second, and the size of the log.
func (r *run) watch(ctx context.Context) error {
	bar := progress.New(r.stderr, "running (seconds)", int64(math.Ceil(r.cfg.Duration.Seconds())))
	defer bar.Close()
	start := time.Now()
	var last time.Duration
	var counted uint64
	for tick := time.Tick(watchInterval); ; {
		select {
		case <-ctx.Done():
		case <-tick:
		}
		// A sample that comes late is scaled by the time that it really covers.
		due := time.Duration(len(r.perSecond)+1) * time.Second
		if now := time.Since(start); now >= due-watchInterval/2 && now-last >= time.Second/2 {
			commits := r.board.commits()
			r.perSecond = append(r.perSecond, math.Round(float64(commits-counted)/(now-last).Seconds()))
			last, counted = now, commits
			bar.Add(1)
		}
		size, err := logSize(r.cfg.envDir())
		if r.peakLog = max(r.peakLog, size); err != nil || ctx.Err() != nil {
			return err
		}
	}
}

// logSize counts the spare segments too, since they take up the disk.
func logSize(dir string) (size int64, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "log.") {
			// A segment may have been recycled since the listing.
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
	}
	return size, err
}

// scan sums the accounts over and over. In a snapshot they always agree with the branches.
func (r *run) scan(ctx context.Context) error {
	for {
		err := r.bank.env.View(ctx, func(tx *libtp.Tx) error {
			accounts, err := totalOf(tx, r.bank.balances[account], recordSize)
			if err != nil {
				return err
			}
			want, err := totalOf(tx, r.bank.balances[branch], recordSize)
			if err == nil && (accounts.sum != want.sum || accounts.rows != r.cfg.Accounts) {
				return unbalanced("a snapshot has %d accounts that sum to %d, and branches that sum to %d", accounts.rows, accounts.sum, want.sum)
			}
			return err
		})
		switch {
		case ctx.Err() != nil && !errors.Is(err, errUnbalanced):
			return nil
		case err != nil:
			return fmt.Errorf("scan: %w", err)
		}
		r.scans++
	}
}

// syncRegion does what the write-back of most kernels does to a dirty mapped file.
func (r *run) syncRegion(ctx context.Context) error {
	dir := cmp.Or(r.cfg.RegionDir, r.cfg.envDir())
	for tick := time.Tick(r.cfg.SyncRegion); ; r.regionSyncs++ {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		if err := syncRegionIn(dir); err != nil {
			return fmt.Errorf("--sync-region: %w", err)
		}
	}
}

func syncRegionIn(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".region" {
			f, err := os.OpenFile(filepath.Join(dir, entry.Name()), os.O_RDWR, 0)
			if err != nil {
				return err
			}
			return errors.Join(f.Sync(), f.Close())
		}
	}
	return fmt.Errorf("there is no region in %s", dir)
}

// peakResident returns the most memory that this process or a worker that has ended ever had,
// in bytes. The part of the shared cache that it touched is included.
//
// Without workers the children are left out: a shell that execs this program hands on its own.
func peakResident(workers bool) (peak int64) {
	processes := []int{syscall.RUSAGE_SELF}
	if workers {
		processes = append(processes, syscall.RUSAGE_CHILDREN)
	}
	for _, who := range processes {
		var usage syscall.Rusage
		if syscall.Getrusage(who, &usage) == nil {
			peak = max(peak, usage.Maxrss)
		}
	}
	if runtime.GOOS == "darwin" {
		return peak
	}
	return peak << 10
}
