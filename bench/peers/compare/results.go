package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/libtp/libtp/bench/internal/cli"
)

// A result is one line of output. It has only the figures that its workload measures.
type result struct {
	job
	Shrink  int     `json:"shrink"`
	PeakRSS float64 `json:"peak_rss_mib"`
	TPS     float64 `json:"tps"`
	Lookup  float64 `json:"lookup_ms"`
	Forward float64 `json:"forward_ms"`
	Reverse float64 `json:"reverse_ms"`
	Insert  float64 `json:"insert_ms"`
	Load    float64 `json:"load_s"`
	Scan    float64 `json:"scan_s"`
	Data    float64 `json:"data_mib"`
	Mean    float64 `json:"mean_us"`
	P50     float64 `json:"p50_us"`
	Nanos   float64 `json:"ns"`
}

// A metric is one figure of a result.
type metric struct {
	name, unit string
	of         func(*result) float64
}

var (
	tps      = &metric{"", "tps", func(r *result) float64 { return r.TPS }}
	lookup   = &metric{"lookup", "ms", func(r *result) float64 { return r.Lookup }}
	forward  = &metric{"forward", "ms", func(r *result) float64 { return r.Forward }}
	reverse  = &metric{"reverse", "ms", func(r *result) float64 { return r.Reverse }}
	insert   = &metric{"insert", "ms", func(r *result) float64 { return r.Insert }}
	loadTime = &metric{"", "s", func(r *result) float64 { return r.Load }}
	scanTime = &metric{"full scan", "ms", func(r *result) float64 { return r.Scan * 1000 }}
	dataSize = &metric{"size of the data", "MiB", func(r *result) float64 { return r.Data }}
	resident = &metric{"peak memory", "MiB", func(r *result) float64 { return r.PeakRSS }}
	meanTime = &metric{"mean", "µs", func(r *result) float64 { return r.Mean }}
	midTime  = &metric{"median", "µs", func(r *result) float64 { return r.P50 }}
	nanos    = &metric{"", "ns", func(r *result) float64 { return r.Nanos }}
)

// ratio returns how many times better a is than b.
func (m *metric) ratio(a, b float64) float64 {
	if m == tps {
		return a / b
	}
	return b / a
}

func (m *metric) format(v float64) string { return number(v) + " " + m.unit }

func number(v float64) string {
	if v >= 99.95 {
		return cli.Count(v)
	}
	return fmt.Sprintf("%#.3g", v)
}

func (w work) metrics() []*metric {
	list := []*metric{tps}
	switch w.Workload {
	case oo1.Workload:
		list = []*metric{lookup, forward, reverse, insert}
	case loadSeq.Workload, loadRand.Workload:
		list = []*metric{loadTime, scanTime, dataSize}
	case limits.Workload:
		list = []*metric{midTime, meanTime, nanos}
	}
	if w.Scale != "" {
		list = append(list, resident)
	}
	return list
}

func (w work) String() string {
	name := map[string]string{
		"tpcb": "TPC-B no sync", "read": "Three reads", "oo1": "OO1", "load-seq": "Load in order", "load-rand": "Load at random", "limits": "Limits",
	}[w.Workload]
	if w.Sync {
		name = "TPC-B durable"
	}
	if w.Clients == 1 {
		name += ", 1 client"
	} else if w.Clients > 1 {
		name += fmt.Sprintf(", %d clients", w.Clients)
	}
	if w.Scale != "" {
		name += " (" + w.Scale + ")"
	}
	return name
}

func (w work) label(m *metric) string { return strings.TrimSuffix(w.String()+": "+m.name, ": ") }

func (r *result) gist() string {
	var parts []string
	for _, m := range r.metrics() {
		if v := m.of(r); v > 0 {
			parts = append(parts, strings.TrimSpace(m.name+" "+m.format(v)))
		}
	}
	return strings.Join(parts, ", ")
}

type results []result

func readResults(name string) (all results, err error) {
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	for line := range bytes.Lines(data) {
		var r result
		if err := json.Unmarshal(line, &r); err != nil || r.Engine == "" || r.Workload == "" {
			return nil, fmt.Errorf("%s: line %d is not a result", name, len(all)+1)
		}
		all = append(all, r)
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s has no results", name)
	}
	return all, nil
}

// A figure is the median of an engine's repeats. It has no runs if there were none.
type figure struct {
	engine string
	value  float64
	runs   int
}

func (all results) median(j job, m *metric) figure {
	var values []float64
	for i := range all {
		if all[i].job == j {
			values = append(values, m.of(&all[i]))
		}
	}
	n := len(values)
	if n == 0 {
		return figure{}
	}
	slices.Sort(values)
	return figure{j.Engine, (values[(n-1)/2] + values[n/2]) / 2, n}
}

// A field says which engines are in a comparison.
type field func(engine string) bool

func (all results) best(w work, m *metric, in field) (best figure) {
	for _, e := range engines {
		if f := all.median(job{w, e}, m); in(e) && f.runs > 0 && (best.runs == 0 || m.ratio(f.value, best.value) > 1) {
			best = f
		}
	}
	return best
}

// distinct returns the keys of the results, in the order of their first appearance.
func distinct[K comparable](all results, key func(*result) (K, bool)) (keys []K) {
	for i := range all {
		if k, ok := key(&all[i]); ok && !slices.Contains(keys, k) {
			keys = append(keys, k)
		}
	}
	return keys
}

// limitNames returns the measurements of the machine, which stand where an engine's name would.
func (all results) limitNames() []string {
	return distinct(all, func(r *result) (string, bool) { return r.Engine, r.work == limits })
}

// bareRate returns the most writes a second that were made durable one at a time, or zero.
func (all results) bareRate() (rate float64) {
	for _, name := range all.limitNames() {
		if f := all.median(job{limits, name}, meanTime); strings.Contains(name, " B overwrite") && f.value > 0 {
			rate = max(rate, 1e6/f.value)
		}
	}
	return rate
}
