package disk

import (
	"flag"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp/internal/simdisk"
)

var crashesFlag = flag.Int("crashes", 0, "cut the power at every I/O of one workload after another, "+
	"until this many crashes are checked; zero takes a sample of one workload")

// A cutter cuts the power in the middle of a workload's operations, and keeps an
// even sample of the results.
type cutter struct {
	mu    sync.Mutex
	cuts  []cut
	ops   []simdisk.Op
	limit int // negative for no limit
}

// watch takes the place of the disk's last cutter.
func (w *workload) watch(disk *simdisk.Disk, limit int, story string) *cutter {
	c, rng := &cutter{limit: limit}, rand.New(rand.NewPCG(w.rng.Uint64(), 0))
	disk.Observe(func(op simdisk.Op) {
		if !op.Kind.Mutates() {
			return
		}
		if op.Kind == simdisk.Sync {
			runtime.Gosched() // as on a real disk, other committers catch up meanwhile
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.ops = append(c.ops, op)
		if len(c.cuts) != c.limit {
			c.cuts = append(c.cuts, w.cut(disk, rng.Uint64(), "at "+op.String()+story))
		} else if i := rng.IntN(len(c.ops)); i < c.limit {
			c.cuts[i] = w.cut(disk, rng.Uint64(), "at "+op.String()+story)
		}
	})
	return c
}

// saw reports whether there was an operation of a kind on a file with such a name.
func (c *cutter) saw(kind simdisk.Kind, prefix string) bool {
	return slices.ContainsFunc(c.ops, func(op simdisk.Op) bool {
		return op.Kind == kind && strings.HasPrefix(filepath.Base(op.Path), prefix)
	})
}

// check recovers from a cut, and audits what is there.
func (r *rig) check(c cut) {
	r.t.Helper()
	r.on(c.disk, c.story, func() error {
		w := r.newWorkload(c.allowed...)
		if err := w.whileOpen(w.audit); err != nil {
			return err
		}
		return checkNoLitter(c.disk, w.latest())
	})
}

// checkAndGoOn is check, with one more cut inside the recovery, and one in the work
// that follows it. There the records that the first cut has discarded would come back,
// if they could. It returns how many crashes it has checked.
func (r *rig) checkAndGoOn(c cut) int {
	r.t.Helper()
	var inRecovery, afterwards *cutter
	r.on(c.disk, c.story, func() error {
		w := r.newWorkload(c.allowed...)
		inRecovery = w.watch(c.disk, 1, ", in the recovery from "+c.story)
		return w.whileOpen(func() error {
			afterwards = w.watch(c.disk, 1, ", after the recovery from "+c.story)
			if err := w.audit(); err != nil {
				return err
			}
			return w.run(w.sequel(1))
		})
	})
	further := slices.Concat(inRecovery.cuts, afterwards.cuts)
	for _, c := range further {
		r.check(c)
	}
	return 1 + len(further)
}

// cutWorkload runs a whole workload from the creation of its environment on.
func (r *rig) cutWorkload(limit int) *cutter {
	r.t.Helper()
	disk, w := simdisk.New(), r.newWorkload()
	c := w.watch(disk, limit, "")
	script := append(w.script(), step{"gather", (*workload).gather}, step{"commit together", (*workload).commitTogether})
	r.on(disk, "no failure", func() error { return w.whileOpen(func() error { return w.run(script) }) })
	return c
}

func TestPowerCutAtAnyIOLeavesAPrefixWithEveryDurableCommit(t *testing.T) {
	for _, share := range []struct {
		layout
		tenths int
	}{{plain, 5}, {separateLog, 4}, {sharedRegion, 1}} {
		t.Run(share.name, func(t *testing.T) {
			t.Parallel()
			r, limit := newRig(t, share.layout), -1
			if *crashesFlag == 0 {
				limit = 8 / thinning * share.tenths
			}
			crashes, points, workloads := 0, 0, 0
			for ; workloads == 0 || crashes*10 < *crashesFlag*share.tenths; workloads++ {
				c := r.cutWorkload(limit)
				for i := range c.cuts {
					crashes += r.checkAndGoOn(c.cuts[i])
					c.cuts[i] = cut{}
				}
				points += len(c.ops)
			}
			t.Logf("%d crashes checked, in %d workloads with %d changes to the disk", crashes, workloads, points)
		})
	}
}

func TestPowerCutInTheFirstCreationLeavesAUsableDirectory(t *testing.T) {
	for _, l := range []layout{plain, separateLog} {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			r, disk := newRig(t, l), simdisk.New()
			w := r.newWorkload()
			c := w.watch(disk, -1, "")
			r.on(disk, "no failure", func() error {
				return w.whileOpen(func() error {
					defer disk.Observe(nil)
					return w.createTables()
				})
			})
			stride := 2 * thinning
			if *crashesFlag > 0 {
				stride = 1
			}
			for some := range slices.Chunk(c.cuts, stride) {
				r.checkAndGoOn(pick(r.rng, some))
			}
		})
	}
}

// The other tests are worth only as much as the workload does.
func TestWorkloadEvictsRecyclesAndRemoves(t *testing.T) {
	t.Parallel()
	r, disk := newRig(t, plain), simdisk.New()
	w := r.newWorkload()
	c := w.watch(disk, 0, "")
	r.on(disk, "no failure", func() error {
		return w.whileOpen(func() error {
			err := w.run(append(w.script(), step{"fill", (*workload).fill}))
			if size := sizeOfTables(t, disk); err == nil && size < 2*r.options().CacheSize {
				t.Errorf("the tables take only %d bytes", size)
			}
			return err
		})
	})
	for _, want := range []simdisk.Op{
		{Kind: simdisk.Rename, Path: segmentPrefix}, {Kind: simdisk.Remove, Path: segmentPrefix},
		{Kind: simdisk.Remove, Path: dataPrefix}, {Kind: simdisk.Write, Path: doubleWriteName},
	} {
		if !c.saw(want.Kind, want.Path) {
			t.Errorf("there was no %s of %s", want.Kind, want.Path)
		}
	}
}

func sizeOfTables(t *testing.T, disk *simdisk.Disk) (size int64) {
	t.Helper()
	for _, path := range filesOf(disk.Clone(), dataPrefix) {
		data, _ := disk.ReadFile(path) // purge may have removed it
		size += int64(len(data))
	}
	return size
}
