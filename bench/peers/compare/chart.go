package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/libtp/libtp/bench/internal/cli"
)

// The chart has no background, and its grey can be read on a light page and on a dark one.
const (
	chartWidth, chartHeight = 800, 440
	plotLeft, plotRight     = 70.0, 570.0
	plotTop, plotBottom     = 70.0, 385.0
	labelSpacing            = 18.0
	grey                    = "#78818b"
)

type point struct {
	clients int
	tps     float64
}

type line struct {
	contestant
	points []point
	labelY float64
}

func (l *line) last() point { return l.points[len(l.points)-1] }

type chart struct {
	strings.Builder
	clients   []int
	step, top float64 // of the vertical axis
}

func (c *chart) x(clients int) float64 {
	first, last := float64(c.clients[0]), float64(c.clients[len(c.clients)-1])
	return plotLeft + (plotRight-plotLeft)*math.Log(float64(clients)/first)/math.Log(last/first)
}

func (c *chart) y(tps float64) float64 { return plotBottom - (plotBottom-plotTop)*tps/c.top }

func (c *chart) add(format string, args ...any) { fmt.Fprintf(&c.Builder, format+"\n", args...) }

// drawChart draws durable throughput against clients, with each engine's best variant.
func (all results) drawChart(name string) error {
	c := &chart{clients: distinct(all, func(r *result) (int, bool) { return r.Clients, r.work == durable(r.Clients) })}
	if slices.Sort(c.clients); len(c.clients) < 2 {
		return errors.New("--chart needs durable results for at least two numbers of clients")
	}
	var lines []*line
	highest := 1.0
	for _, who := range contestants {
		l := &line{contestant: who}
		for _, n := range c.clients {
			if f := all.best(durable(n), tps, who.field); f.runs > 0 {
				l.points, highest = append(l.points, point{n, f.value}), max(highest, f.value)
			}
		}
		if len(l.points) > 0 {
			lines = append(lines, l)
		}
	}
	c.step = roundStep(highest / 6)
	c.top = c.step * math.Ceil(highest/c.step)

	c.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="%s">`,
		chartWidth, chartHeight, grey)
	c.add(`<title>Durable TPC-B transactions per second against the number of clients, for libtp and its peers</title>`)
	c.drawAxes()
	c.placeLabels(lines)
	for _, l := range lines {
		c.drawLine(l)
	}
	c.add(`</svg>`)
	return os.WriteFile(name, []byte(c.String()), 0o666)
}

// roundStep returns the least of 1, 2, 5, 10, 20 and so on that is at least n.
func roundStep(n float64) float64 {
	for power := 1.0; ; power *= 10 {
		for _, digit := range []float64{1, 2, 5} {
			if digit*power >= n {
				return digit * power
			}
		}
	}
}

func (c *chart) drawAxes() {
	c.add(`<text x="12" y="24" font-size="17" font-weight="bold">Durable TPC-B transactions per second</text>`)
	c.add(`<text x="12" y="45">Each peer in its best variant. Pebble has no transactions, so the harness locks for it.</text>`)
	for v := 0.0; v <= c.top; v += c.step {
		c.add(`<path d="M%g %.1fH%g" stroke="%s" stroke-opacity="0.25"/>`, plotLeft, c.y(v), plotRight, grey)
		c.add(`<text x="%g" y="%.1f" text-anchor="end">%s</text>`, plotLeft-10, c.y(v)+4, cli.Count(v))
	}
	for _, n := range c.clients {
		c.add(`<path d="M%.1f %gv5" stroke="%s"/>`, c.x(n), plotBottom, grey)
		c.add(`<text x="%.1f" y="%g" text-anchor="middle">%d</text>`, c.x(n), plotBottom+20, n)
	}
	c.add(`<text x="%g" y="%g" text-anchor="middle">clients (log scale)</text>`, (plotLeft+plotRight)/2, plotBottom+43)
}

// placeLabels sorts the lines from the lowest end up, and puts each label level with its line's
// end, or as far above as keeps it clear of the one below.
func (c *chart) placeLabels(lines []*line) {
	slices.SortStableFunc(lines, func(a, b *line) int { return cmp.Compare(a.last().tps, b.last().tps) })
	lowest := plotBottom
	for _, l := range lines {
		l.labelY = min(c.y(l.last().tps), lowest)
		lowest = l.labelY - labelSpacing
	}
	highest := plotTop
	for _, l := range slices.Backward(lines) {
		l.labelY = max(l.labelY, highest)
		highest = l.labelY + labelSpacing
	}
}

func (c *chart) drawLine(l *line) {
	width, dashes, weight := 1.5, "none", "normal"
	if l.field(libtp) {
		width, weight = 3, "bold"
	} else if l.field(libtpProcs) {
		width, dashes = 2, "6 4"
	}
	var path []string
	for _, p := range l.points {
		path = append(path, fmt.Sprintf("%.1f,%.1f", c.x(p.clients), c.y(p.tps)))
		c.add(`<circle cx="%.1f" cy="%.1f" r="%g" fill="%s"/>`, c.x(p.clients), c.y(p.tps), width+1, l.colour)
	}
	c.add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="%g" stroke-dasharray="%s" stroke-linejoin="round"/>`,
		strings.Join(path, " "), l.colour, width, dashes)
	end := l.last()
	c.add(`<path d="M%.1f %.1fL%g %.1f" stroke="%s" stroke-opacity="0.5"/>`, c.x(end.clients)+7, c.y(end.tps), plotRight+30, l.labelY, l.colour)
	c.add(`<g fill="%s" font-weight="%s"><text x="%g" y="%.1f">%s</text><text x="%d" y="%.1[4]f" text-anchor="end">%[7]s</text></g>`,
		l.colour, weight, plotRight+35, l.labelY+4, l.name, chartWidth-16, cli.Count(end.tps))
}
