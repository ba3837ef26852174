package disk

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/libtp/libtp/internal/simdisk"
)

const groupSize = 4

// gather begins a group of transactions, in an environment with durable commits.
func (w *workload) gather() error {
	if w.noSync {
		if err := w.reopen(); err != nil {
			return err
		}
	}
	for range groupSize {
		if err := w.linger(); err != nil {
			return err
		}
	}
	return nil
}

// commitTogether commits the group from a goroutine each. The order is unknown, so a power
// cut may leave any subset that has all those that are acknowledged. The ledger could not
// follow a failure among them, so this is not one of the steps.
func (w *workload) commitTogether() error {
	others := len(w.lingering) - groupSize
	group := w.lingering[others:]
	w.lingering = w.lingering[:others:others]
	bySubset := map[int]*state{0: w.latest()}
	for i, x := range group {
		for subset := range 1 << i {
			bySubset[subset|1<<i] = bySubset[subset].after(x.apply)
		}
	}
	var mu sync.Mutex
	require := func(members int) {
		mu.Lock()
		defer mu.Unlock()
		maps.DeleteFunc(bySubset, func(subset int, _ *state) bool { return subset&members != members })
		w.set(slices.Collect(maps.Values(bySubset)), false)
	}
	require(0)
	var committers sync.WaitGroup
	failures := make([]error, groupSize)
	for i, x := range group {
		committers.Go(func() {
			if failures[i] = x.tx.Commit(); failures[i] == nil {
				require(1 << i)
			}
		})
	}
	committers.Wait()
	return errors.Join(failures...)
}

func TestPowerCutAtAnyIOOfAGroupCommitKeepsEveryAcknowledgedMember(t *testing.T) {
	t.Parallel()
	r, crashes, ungrouped := newRig(t, oneSegment), 0, 0
	for crashes < max(8/thinning, *crashesFlag/20) {
		var cuts []cut
		disk := simdisk.New()
		r.durably(disk, func(w *workload) error {
			if err := w.gather(); err != nil {
				return err
			}
			c := w.watch(disk, -1, ", in a group commit")
			err := w.commitTogether()
			disk.Observe(nil)
			c.mu.Lock()
			defer c.mu.Unlock()
			if syncs := slices.DeleteFunc(c.ops, func(op simdisk.Op) bool { return op.Kind != simdisk.Sync }); len(syncs) < groupSize {
				// Only then have some shared a sync.
				cuts = append(slices.Clone(c.cuts), w.cut(disk, 0, "after a group commit"))
			}
			c.ops = nil
			return err
		})
		if cuts == nil {
			if ungrouped++; ungrouped > 100+10*crashes {
				t.Fatal("commits do not share syncs")
			}
		}
		for _, c := range cuts {
			r.check(c)
		}
		crashes += len(cuts)
	}
	t.Logf("%d crashes checked", crashes)
}
