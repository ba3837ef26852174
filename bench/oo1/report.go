package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/internal/progress"
)

type report struct {
	Parts        uint64   `json:"parts"`
	Runs         int      `json:"runs"`
	Cache        cli.Size `json:"cache_bytes"`
	Method       string   `json:"method"`
	Remote       bool     `json:"remote"`
	Environment  string   `json:"environment,omitempty"`
	CacheDropped bool     `json:"kernel_cache_dropped"`

	Lookup  timings `json:"lookup"`
	Forward timings `json:"forward"`
	Reverse timings `json:"reverse"`
	Insert  timings `json:"insert"`
}

type timings struct {
	Cold timing `json:"cold"`
	Warm timing `json:"warm"`
}

// A timing is the mean of an operation's runs.
type timing struct {
	Millis float64 `json:"ms"`
	Visits float64 `json:"visits"`
}

type operation struct {
	name    string
	run     func(*graph, transaction) (visits int, err error)
	writes  bool
	timings *timings
}

func (r *report) operations() []operation {
	return []operation{
		{"lookup", (*graph).lookup, false, &r.Lookup},
		{"forward", (*graph).forward, false, &r.Forward},
		{"reverse", (*graph).reverse, false, &r.Reverse},
		{"insert", (*graph).insert, true, &r.Insert},
	}
}

func (r *report) measure(ctx context.Context, g *graph, stderr io.Writer) error {
	ops := r.operations()
	bar := progress.New(stderr, "measuring", int64(len(ops)))
	defer bar.Close()
	for _, op := range ops {
		var err error
		if op.timings.Cold, err = op.time(ctx, g, r.Runs, true); err == nil {
			err = g.db.view(ctx, g.census)
		}
		if err == nil {
			op.timings.Warm, err = op.time(ctx, g, r.Runs, false)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", op.name, err)
		}
		bar.Add(1)
	}
	return g.db.view(ctx, g.census)
}

func (op operation) time(ctx context.Context, g *graph, runs int, cold bool) (timing, error) {
	transact := g.db.view
	if op.writes {
		transact = g.db.update
	}
	var took time.Duration
	var visits, allVisits int
	for range runs {
		if cold {
			if err := g.db.chill(ctx); err != nil {
				return timing{}, err
			}
		}
		start := time.Now()
		err := transact(ctx, func(tx transaction) (err error) {
			visits, err = op.run(g, tx)
			return err
		})
		took += time.Since(start)
		allVisits += visits
		if err == nil && op.writes {
			err = g.db.update(ctx, g.removeInserted)
		}
		if err != nil {
			return timing{}, err
		}
	}
	return timing{took.Seconds() * 1000 / float64(runs), float64(allVisits) / float64(runs)}, nil
}

func (r *report) print(w io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(r)
	}
	var text strings.Builder
	fmt.Fprintf(&text, "OO1: %s parts (%s), %s connections, cache %v, means of %d runs\n\n",
		cli.Count(r.Parts), r.Method, cli.Count(fanout*r.Parts), r.Cache, r.Runs)
	fmt.Fprintf(&text, "%-9s %10s %8s %12s %8s\n", "", "cold ms", "parts", "warm ms", "parts")
	for _, op := range r.operations() {
		cold, warm := op.timings.Cold, op.timings.Warm
		fmt.Fprintf(&text, "%-9s %10.2f %8s %12.2f %8s\n", op.name, cold.Millis, cli.Count(cold.Visits), warm.Millis, cli.Count(warm.Visits))
	}
	if r.Remote {
		text.WriteString("\nEach read and write was a round trip to a server on loopback.\n")
	}
	if !r.CacheDropped {
		text.WriteString("\nThis system cannot drop the kernel's cache, so only libtp's own was cold.\n")
	}
	if r.Environment != "" {
		fmt.Fprintf(&text, "\nThe environment is %s\n", r.Environment)
	}
	_, err := io.WriteString(w, text.String())
	return err
}
