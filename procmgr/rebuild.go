package procmgr

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/vfs"
)

// rebuild makes a bad region good. Each step bears being repeated by the next
// holder of the repair lock.
func (r *Region) rebuild(closing bool) error {
	began := time.Now()
	if err := r.drain(closing); err != nil {
		return err
	}
	ended := r.status().generation()
	r.order.exclude()
	if !r.frozen {
		vfs.Sweep(r.path)
	}
	for i, part := range r.parts {
		if err := part.salvage(ended, r.plan.parts[i].bulk.in(r.mem)); err != nil {
			return err
		}
	}
	failpoint.Hit(failpoint.RebuildSalvaged)
	for i := range r.parts {
		clear(r.plan.parts[i].state.in(r.mem))
	}
	r.control.heap = heapState{reserved: r.control.heap.reserved}
	failpoint.Hit(failpoint.RebuildCleared)
	if err := r.startGeneration(); err != nil {
		return err
	}
	r.logger.Info("libtp: rebuilt the region", "dir", r.path, "took", time.Since(began))
	return nil
}

// salvage runs Salvage, which has no Do around it to turn a panic into an error.
func (p Part) salvage(ended Generation, bulk []byte) (err error) {
	if p.Salvage == nil {
		return nil
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("libtp: panic while salvaging %s: %v\n%s", p.Name, cause, debug.Stack())
		}
	}()
	return p.Salvage(ended, bulk)
}

// drain waits until the living have left the gate of a bad region, and frees the
// slots of the dead. A word that has once been seen at zero can only be raised
// by a call that will turn back.
func (r *Region) drain(closing bool) error {
	for i := range r.control.highest.Load() {
		s, id := &r.control.slots[i], ProcessID(i+1)
		for lane := 0; s.serial.Load() != 0; {
			if r.dead(id) {
				s.serial.Store(0)
				break
			}
			for lane < lanes && s.gate[lane].calls.Load() == 0 {
				lane++
			}
			if lane == lanes {
				break
			}
			if err := r.pause(closing); err != nil {
				return err
			}
		}
	}
	return nil
}

// startGeneration starts the parts on cleared memory. A failed attempt uses up
// its number too, so that nothing it cached is taken for the next one's.
func (r *Region) startGeneration() error {
	starting := r.status().next()
	r.control.status.Store(uint64(starting))
	c := r.NewCall(context.Background())
	c.privileged, c.status = true, starting
	err := c.Do(func() error {
		for _, part := range r.parts {
			if part.Start != nil {
				if err := part.Start(c); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	r.order.exclude()
	r.control.status.Store(uint64(starting.in(statusGood)))
	return nil
}
