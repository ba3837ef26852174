package main

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// report returns the tables, in Markdown that also reads well on a terminal.
func (all results) report() string {
	var text strings.Builder
	writeTable(&text, "Each engine's best variant, as the median of its repeats (* measured fewer times than libtp):", all.figures())
	writeTable(&text, "The machine's limits:", all.limits())
	standing := [][]string{{"Work", "libtp", "Against", "Its figure", "Ratio", "Floor", "Aim", "Met"}}
	for _, t := range targets {
		if row := all.row(t); row != nil {
			standing = append(standing, row)
		}
	}
	writeTable(&text, "The targets, as ratios of speed (but of size for the data), against the best peer that was run:", standing)
	if n := all[0].Shrink; n > 1 {
		fmt.Fprintf(&text, "The data was shrunk %d times, so these figures are only a check of the harness.\n", n)
	}
	return text.String()
}

// A contestant is a column of the table, and a line of the chart.
type contestant struct {
	name, colour string
	field        field
}

// The colours are mid-tones, which stand out from a white page and from a black one.
var contestants = []contestant{
	{"libtp", "#2f81f7", only(libtp)},
	{"libtp, 4 processes", "#2f81f7", only(libtpProcs)},
	{"Berkeley DB", "#d1602b", family("bdb")},
	{"LMDB", "#2c9553", family("lmdb")},
	{"SQLite", "#a67c00", family("sqlite")},
	{"bbolt", "#a066e0", family("bbolt")},
	{"Badger", "#d6558e", family("badger")},
	{"Pebble", "#1b929e", family("pebble")},
}

func (all results) figures() [][]string {
	present := slices.DeleteFunc(slices.Clone(contestants), func(c contestant) bool {
		return !slices.ContainsFunc(all, func(r result) bool { return c.field(r.Engine) })
	})
	rows := [][]string{{"Work"}}
	for _, c := range present {
		rows[0] = append(rows[0], c.name)
	}
	for _, w := range distinct(all, func(r *result) (work, bool) { return r.work, r.work != limits }) {
		for _, m := range w.metrics() {
			row := []string{w.label(m) + ", " + m.unit}
			for _, c := range present {
				switch f := all.best(w, m, c.field); {
				case f.runs == 0:
					row = append(row, "")
				case f.runs < all.median(job{w, libtp}, m).runs:
					row = append(row, number(f.value)+"*")
				default:
					row = append(row, number(f.value))
				}
			}
			rows = append(rows, row)
		}
	}
	return rows
}

func (all results) limits() [][]string {
	rows := [][]string{{"Operation", "Median time"}}
	for _, name := range all.limitNames() {
		for _, m := range []*metric{midTime, nanos} {
			if f := all.median(job{limits, name}, m); f.value > 0 {
				rows = append(rows, []string{strings.ReplaceAll(name, "|", " and "), m.format(f.value)})
			}
		}
	}
	return rows
}

// writeTable writes nothing if there is only a heading.
func writeTable(text *strings.Builder, title string, rows [][]string) {
	if len(rows) < 2 {
		return
	}
	widths, rule := make([]int, len(rows[0])), make([]string, len(rows[0]))
	for i := range widths {
		for _, row := range rows {
			widths[i] = max(widths[i], utf8.RuneCountInString(row[i]))
		}
		rule[i] = strings.Repeat("-", widths[i])
	}
	fmt.Fprintf(text, "%s\n\n", title)
	for _, row := range slices.Insert(rows, 1, rule) {
		for i, cell := range row {
			fmt.Fprintf(text, "| %-*s ", widths[i], cell)
		}
		text.WriteString("|\n")
	}
	text.WriteString("\n")
}
