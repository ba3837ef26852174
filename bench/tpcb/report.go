package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/libtp/libtp/bench/internal/cli"
)

// A report is the outcome of a run. Its counts leave out the loading.
type report struct {
	Mode        string   `json:"mode"`
	Isolation   string   `json:"isolation"`
	Accounts    uint64   `json:"accounts"`
	Clients     int      `json:"clients"`
	Procs       int      `json:"procs"`
	Cache       cli.Size `json:"cache_bytes"`
	Environment string   `json:"environment,omitempty"`
	Seconds     float64  `json:"seconds"`
	Interrupted bool     `json:"interrupted"`

	Commits       uint64    `json:"commits"`
	TPS           float64   `json:"tps"`
	PerSecond     []float64 `json:"tps_by_second"`
	WorstSecond   float64   `json:"worst_second_tps"`
	P50           float64   `json:"p50_us"`
	P99           float64   `json:"p99_us"`
	Max           float64   `json:"max_us"`
	SlowestClient uint64    `json:"slowest_client_commits"`
	MeanClient    float64   `json:"mean_client_commits"`

	Syncs          uint64   `json:"syncs"`
	CommitsPerSync float64  `json:"commits_per_sync"`
	LockWaits      uint64   `json:"lock_waits"`
	Deadlocks      uint64   `json:"deadlocks"`
	Logged         cli.Size `json:"logged_bytes"`
	PeakLog        cli.Size `json:"peak_log_bytes"`
	Checkpoints    uint64   `json:"checkpoints"`
	Rebuilds       uint64   `json:"rebuilds"`
	PageReads      uint64   `json:"page_reads"`
	PageWrites     uint64   `json:"page_writes"`
	PeakResident   cli.Size `json:"peak_resident_bytes"`

	Scans       *int `json:"scans,omitempty"`
	RegionSyncs *int `json:"region_syncs,omitempty"`
	*Kills

	Balanced     bool   `json:"balanced"`
	Sum          int64  `json:"sum"`
	HistoryAdded uint64 `json:"history_added"`
}

// Kills is the part of a report that --kill-every adds.
type Kills struct {
	Count int `json:"kills"`
	// LongestPause is the longest that any living client went without a commit.
	LongestPause      float64 `json:"longest_pause_ms"`
	InFlight          uint64  `json:"in_flight"`
	InFlightCommitted uint64  `json:"in_flight_committed"`
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (r *run) report() *report {
	cfg, commits, was, is := r.cfg, r.board.commits(), &r.before, &r.after
	p := &report{
		Mode: cfg.Mode, Isolation: cfg.Isolation, Accounts: cfg.Accounts, Clients: cfg.Clients, Procs: cfg.Procs, Cache: cfg.Cache,
		Seconds: r.elapsed.Seconds(), Commits: commits, TPS: float64(commits) / r.elapsed.Seconds(), PerSecond: r.perSecond,
		P50: micros(r.board.quantile(0.5)), P99: micros(r.board.quantile(0.99)), Max: micros(r.board.longest()),
		SlowestClient: math.MaxUint64, MeanClient: float64(commits) / float64(cfg.Clients),
		Syncs:     is.Log.Syncs - was.Log.Syncs,
		LockWaits: is.Locks.Waits - was.Locks.Waits, Deadlocks: is.Locks.Deadlocks - was.Locks.Deadlocks,
		Logged: cli.Size(is.Log.Bytes - was.Log.Bytes), PeakLog: cli.Size(r.peakLog),
		Checkpoints: is.Recovery.Checkpoints - was.Recovery.Checkpoints, Rebuilds: is.Recovery.Rebuilds - was.Recovery.Rebuilds,
		PageReads: is.Cache.Reads - was.Cache.Reads, PageWrites: is.Cache.Writes - was.Cache.Writes,
		PeakResident: cli.Size(peakResident(cfg.Procs > 1)),
	}
	if len(p.PerSecond) == 0 {
		p.PerSecond = []float64{math.Round(p.TPS)}
	}
	p.WorstSecond = slices.Min(p.PerSecond)
	for i := range r.board.scores {
		p.SlowestClient = min(p.SlowestClient, r.board.scores[i].acknowledged.Load())
	}
	if cfg.mode().syncFiles {
		p.Syncs = commits
	}
	if p.Syncs > 0 && !cfg.mode().readOnly {
		p.CommitsPerSync = float64(commits) / float64(p.Syncs)
	}
	if cfg.Scan {
		p.Scans = &r.scans
	}
	if cfg.SyncRegion > 0 {
		p.RegionSyncs = &r.regionSyncs
	}
	if cfg.KillEvery > 0 {
		p.Kills = &Kills{Count: r.kills, LongestPause: p.Max / 1000, InFlight: uint64(len(slices.Concat(r.doubts...)))}
	}
	return p
}

func (p *report) print(w io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(p)
	}
	var text strings.Builder
	line := func(label, format string, args ...any) {
		fmt.Fprintf(&text, "%-12s %s\n", label, fmt.Sprintf(format, args...))
	}
	n, m := cli.Count[uint64], (&config{Mode: p.Mode}).mode()

	line("TPC-B", "mode %s: %s", m.name, m.about)
	line("setup", "accounts %s, clients %d, processes %d, cache %v", n(p.Accounts), p.Clients, p.Procs, p.Cache)
	if p.Interrupted {
		line("interrupted", "the figures are for the part that ran")
	}
	line("throughput", "%s tps (%s commits in %.2f s)", cli.Count(p.TPS), n(p.Commits), p.Seconds)
	line("latency", "p50 %s, p99 %s, max %s", latency(p.P50), latency(p.P99), latency(p.Max))
	line("worst second", "%s tps", cli.Count(p.WorstSecond))
	for label, rates := "by second", p.PerSecond; len(rates) > 0; label, rates = "", rates[min(10, len(rates)):] {
		var row []string
		for _, rate := range rates[:min(10, len(rates))] {
			row = append(row, cli.Count(rate))
		}
		line(label, "%s", strings.Join(row, "  "))
	}
	line("fairness", "slowest client %s commits, mean %s", n(p.SlowestClient), cli.Count(p.MeanClient))
	line("syncs", "%s, %.1f commits per sync", n(p.Syncs), p.CommitsPerSync)
	if m.unprotected {
		line("locks", "no record locks: the clients take turns, one transaction at a time")
	} else {
		line("locks", "%s lock waits, %s deadlocks, isolation %s", n(p.LockWaits), n(p.Deadlocks), p.Isolation)
		line("log", "%v written, peak size %v, %d checkpoints, %d rebuilds", p.Logged, p.PeakLog, p.Checkpoints, p.Rebuilds)
	}
	line("pages", "%s read, %s written", n(p.PageReads), n(p.PageWrites))
	line("memory", "peak %v resident in one process, cache included", p.PeakResident)
	if p.Scans != nil {
		line("scans", "%s of all accounts, each in agreement with the branches", cli.Count(*p.Scans))
	}
	if p.RegionSyncs != nil {
		line("region", "synced %d times", *p.RegionSyncs)
	}
	if k := p.Kills; k != nil {
		line("kills", "%d, longest pause %s; %d transactions were in flight, and %d of them committed",
			k.Count, latency(k.LongestPause*1000), k.InFlight, k.InFlightCommitted)
	}
	if p.Environment != "" {
		line("environment", "%s", p.Environment)
	}
	if p.Balanced {
		line("books", "balanced: all four sums are %d, and the history grew by %s", p.Sum, n(p.HistoryAdded))
	} else {
		line("books", "NOT BALANCED")
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func latency(us float64) string {
	switch {
	case us < 1e3:
		return fmt.Sprintf("%.1f µs", us)
	case us < 1e6:
		return fmt.Sprintf("%.2f ms", us/1e3)
	}
	return fmt.Sprintf("%.2f s", us/1e6)
}
