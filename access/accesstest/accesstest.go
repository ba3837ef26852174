// Package accesstest checks that an access method keeps the promises of [access.Method].
//
// It makes tables of the method on a simulated disk, with the smallest cache, and compares
// them with a map: as they grow and shrink, through rollbacks, in old snapshots, under
// concurrent writers, and after power cuts. Every check ends with Verify. Keys and
// expectations follow from whether the method is [access.Numbered] or [access.Scattered].
//
// The suite samples, so a race in a method may take many runs to show. Try other seeds, and
// more records.
package accesstest

import (
	"cmp"
	"context"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/libtp/libtp/access"
)

// Options configures Run. Zero values mean the defaults.
type Options struct {
	// Seed decides the workloads. The default is a random one, which Run logs.
	Seed uint64
	// Records is how many different keys are used. The default is 600, which fill some tens
	// of leaves, and less than 200 counts as that.
	Records int
}

type check struct {
	name string
	run  func(*rig) error
}

var checks = []check{
	{"Model", (*rig).checkModel},
	{"LongestKeys", (*rig).checkLongestKeys},
	{"Rollback", (*rig).checkRollback},
	{"Snapshot", (*rig).checkSnapshot},
	{"Phantoms", (*rig).checkPhantoms},
	{"Concurrency", (*rig).checkConcurrency},
	{"Crash", (*rig).checkCrash},
}

// patience ends a check whose method leads the engine round in a circle.
const patience = 5 * time.Minute

// Run checks a method, in subtests of t.
func Run(t *testing.T, m access.Method, opts Options) {
	t.Helper()
	opts.Seed = cmp.Or(opts.Seed, rand.Uint64())
	t.Logf("Options.Seed is %d", opts.Seed)
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) {
			if err := c.on(t.Context(), t.TempDir(), m, opts); err != nil {
				t.Error(err)
			}
		})
	}
}

func (c check) on(ctx context.Context, dir string, m access.Method, opts Options) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return c.run(&rig{
		ctx: ctx, dir: dir, method: m,
		workload: newWorkload(m, max(cmp.Or(opts.Records, 600), 200), opts.Seed),
	})
}
