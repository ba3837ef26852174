package main

import (
	"fmt"
	"slices"
)

func peers(e string) bool         { return familyOf(e) != libtp }
func transactional(e string) bool { return peers(e) && familyOf(e) != "pebble" }
func family(name string) field    { return func(e string) bool { return familyOf(e) == name } }
func only(name string) field      { return func(e string) bool { return e == name } }

// A target is how many times better libtp must be than the best of a field (the floor), and how
// many times it should be (the aim).
type target struct {
	work       work
	metric     *metric
	against    field
	floor, aim float64

	// The aim may instead be to match another field, or a share of the disk's bare rate.
	aimField field
	aimShare float64
	// inProcesses makes the subject libtp in several processes.
	inProcesses bool
}

var targets = []target{
	{work: durable(1), metric: tps, against: peers, floor: 1, aimShare: 0.9},
	{work: durable(16), metric: tps, against: transactional, floor: 3, aim: 6},
	{work: durable(64), metric: tps, against: transactional, floor: 5, aim: 10},
	{work: durable(64), metric: tps, against: only("pebble-early"), floor: 1.5, aim: 3},
	{work: durable(16), metric: tps, against: only(libtp), floor: 0.7, aim: 1, inProcesses: true},
	{work: noSync(1), metric: tps, against: peers, floor: 1, aim: 2},
	{work: noSync(16), metric: tps, against: peers, floor: 1.2, aim: 3},
	{work: read(1), metric: tps, against: peers, floor: 0.9, aim: 1.5},
	{work: read(2), metric: tps, against: peers, floor: 0.9, aim: 1.5},
	{work: oo1, metric: lookup, against: peers, floor: 0.8, aim: 1.5},
	{work: oo1, metric: forward, against: peers, floor: 0.8, aim: 1.5},
	{work: oo1, metric: reverse, against: peers, floor: 0.8, aim: 1.5},
	{work: loadSeq, metric: loadTime, against: family("bbolt"), floor: 2, aimField: family("lmdb")},
	{work: loadRand, metric: loadTime, against: peers, floor: 1, aim: 2},
	{work: loadSeq, metric: scanTime, against: family("bbolt"), floor: 0.8, aimField: family("lmdb")},
	{work: loadSeq, metric: dataSize, against: family("lmdb"), floor: 1 / 1.15, aim: 1},
	{work: loadRand, metric: dataSize, against: family("lmdb"), floor: 1 / 1.15, aim: 1},
}

// row returns a target's line of the table, or nil unless both sides were measured.
func (all results) row(t target) []string {
	subject, label := libtp, t.work.label(t.metric)
	if t.inProcesses {
		subject, label = libtpProcs, label+" in 4 processes"
	}
	ours, theirs := all.median(job{t.work, subject}, t.metric), all.best(t.work, t.metric, t.against)
	if ours.runs == 0 || theirs.runs == 0 {
		return nil
	}
	// A size reads better as a multiple of the peer's, so that less is better.
	show := func(ratio float64) string { return fmt.Sprintf("%.2f", ratio) }
	limit := ""
	if t.metric == dataSize {
		show, limit = func(ratio float64) string { return fmt.Sprintf("%.2f", 1/ratio) }, "≤ "
	}
	aim, why := t.aim, ""
	switch {
	case t.aimShare > 0:
		bare := all.bareRate()
		aim, why = t.aimShare*bare/theirs.value, fmt.Sprintf(" (%.0f%% of %s syncs/s)", 100*t.aimShare, number(bare))
	case t.aimField != nil:
		if f := all.best(t.work, t.metric, t.aimField); f.runs > 0 {
			aim, why = t.metric.ratio(f.value, theirs.value), " ("+f.engine+")"
		}
	}
	aimText := "not measured"
	if aim > 0 {
		aimText = limit + show(aim) + why
	}
	ratio, met := t.metric.ratio(ours.value, theirs.value), "floor"
	if !(ratio >= t.floor) {
		met = "NO"
	} else if aim > 0 && ratio >= aim {
		met = "aim"
	}
	return []string{
		label, t.metric.format(ours.value), theirs.engine, t.metric.format(theirs.value),
		show(ratio), limit + show(t.floor), aimText, met,
	}
}

// outOfTheRace reports whether a job's peer has been under half as good as the best, in every
// comparison that it is in. Repeating it would take most of the time, and change no ratio.
func (all results) outOfTheRace(j job) bool {
	if !peers(j.Engine) || j.work == limits || j.Scale != "" {
		return false
	}
	overall := target{work: j.work, metric: j.metrics()[0], against: peers}
	for _, t := range append(slices.Clip(targets), overall) {
		for _, in := range []field{t.against, t.aimField} {
			if t.work != j.work || in == nil || !in(j.Engine) {
				continue
			}
			if f := all.median(j, t.metric); f.runs == 0 || t.metric.ratio(f.value, all.best(t.work, t.metric, in).value) >= 0.5 {
				return false
			}
		}
	}
	return true
}
