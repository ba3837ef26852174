package main

import (
	"slices"
	"testing"
)

func rates(w work, engine string, values ...float64) (all results) {
	for _, v := range values {
		all = append(all, result{job: job{w, engine}, TPS: v})
	}
	return all
}

func TestATargetIsHeldAgainstTheBestMedianOfItsField(t *testing.T) {
	w := durable(16)
	all := slices.Concat(rates(w, libtp, 9000, 1, 8000), rates(w, "bdb-queue", 2000, 2000, 9999),
		rates(w, "bdb", 1500), rates(w, "sqlite", 500), rates(w, "pebble-early", 7000), rates(w, libtpProcs, 4000))
	want := []string{"TPC-B durable, 16 clients", "8,000 tps", "bdb-queue", "2,000 tps", "4.00", "3.00", "6.00", "floor"}
	if got := all.row(targets[1]); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if got := all.row(targets[4]); got[4] != "0.50" || got[7] != "NO" {
		t.Errorf("in processes: %q", got)
	}
	if got := all.row(targets[0]); got != nil {
		t.Errorf("a target that was not measured: %q", got)
	}
	for engine, want := range map[string]bool{libtpProcs: false, "bdb": false, "pebble-early": false, "sqlite": true} {
		if got := all.outOfTheRace(job{w, engine}); got != want {
			t.Errorf("%s is out of the race: %t", engine, got)
		}
	}
}

func TestLessTimeAndLessSpaceAreBetter(t *testing.T) {
	all := results{
		{job: job{loadRand, libtp}, Load: 2, Data: 120},
		{job: job{loadRand, "lmdb"}, Load: 5, Data: 100},
		{job: job{loadRand, "bbolt"}, Load: 30, Data: 90},
	}
	var got []string
	for _, target := range targets {
		if row := all.row(target); row != nil {
			got = append(got, row[2], row[4], row[7])
		}
	}
	if want := []string{"lmdb", "2.50", "aim", "lmdb", "1.20", "NO"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
