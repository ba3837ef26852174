package accesstest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

// A cut is a disk that has lost power, and the states that it may hold.
type cut struct {
	disk    *simdisk.Disk
	at      simdisk.Op
	allowed []model
}

// A cutter cuts the power at an even sample of a disk's changes.
type cutter struct {
	mu      sync.Mutex
	rng     *rand.Rand
	allowed []model
	cuts    []cut
	changes int
}

const cuts = 8

func (c *cutter) allow(states ...model) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.allowed = states
}

func (c *cutter) observe(disk *simdisk.Disk, op simdisk.Op) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !op.Kind.Mutates() || c.allowed == nil {
		return
	}
	c.changes++
	i := c.rng.IntN(c.changes)
	if len(c.cuts) < cuts {
		i, c.cuts = len(c.cuts), append(c.cuts, cut{})
	}
	if i < cuts {
		c.cuts[i] = cut{disk.Crash(c.rng.Uint64(), simdisk.Random), op, c.allowed}
	}
}

// checkCrash cuts the power as the table grows and shrinks. Recovery must leave all that was
// committed, and all or none of the transaction that was running.
func (r *rig) checkCrash() error {
	disk, c := simdisk.New(), &cutter{rng: rand.New(rand.NewPCG(r.rng.Uint64(), 0))}
	disk.Observe(func(op simdisk.Op) { c.observe(disk, op) })
	if err := r.on(disk, func() error { return r.runUnder(c) }); err != nil {
		return err
	}
	for _, cut := range c.cuts {
		if err := r.on(cut.disk, func() error { return r.goOnFrom(cut.allowed) }); err != nil {
			return fmt.Errorf("after a power cut at %s: %w", cut.at, err)
		}
	}
	return nil
}

func (r *rig) runUnder(c *cutter) error {
	defer c.allow()
	for _, percent := range []int{0, 90, 20} {
		for b := range slices.Chunk(r.sweep(percent), len(r.keys)/4) {
			after := r.want.with(b)
			c.allow(maps.Clone(r.want), after)
			// The sync leaves recovery something to undo.
			if err := r.env.Update(r.ctx, func(tx *libtp.Tx) error {
				if err := b.applyTo(tx, r.table); err != nil {
					return err
				}
				return r.env.Sync(r.ctx)
			}); err != nil {
				return err
			}
			c.allow(after)
			r.want = after
		}
		if err := r.env.Checkpoint(r.ctx); err != nil {
			return err
		}
	}
	return nil
}

func (r *rig) goOnFrom(allowed []model) error {
	if err := r.env.View(r.ctx, func(tx *libtp.Tx) (err error) {
		_, r.want, err = r.scan(tx)
		return err
	}); err != nil {
		return err
	}
	if !slices.ContainsFunc(allowed, func(m model) bool { return maps.Equal(m, r.want) }) {
		return fmt.Errorf("the table's %d records are no state that was committed", len(r.want))
	}
	return r.commit(r.batch(50, 30), libtp.Locking)
}
