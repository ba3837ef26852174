package accesstest

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

// checkConcurrency has writers at every level fill and empty the same pages. Each has keys
// of its own, so it knows what it must find there whatever the others do.
func (r *rig) checkConcurrency() error {
	const writers = 4
	return r.on(simdisk.New(), func() error {
		var all sync.WaitGroup
		var rigs [writers]rig
		var failures [writers]error
		for i := range writers {
			rigs[i] = *r
			rigs[i].workload, rigs[i].want = r.share(i, writers), model{}
			all.Go(func() { failures[i] = rigs[i].churn(levels[i%len(levels)]) })
		}
		all.Wait()
		for i := range writers {
			maps.Copy(r.want, rigs[i].want)
		}
		return errors.Join(failures[:]...)
	})
}

func (r *rig) churn(level libtp.Isolation) error {
	for _, percent := range []int{0, 100, 0, 95, 30} {
		for b := range slices.Chunk(r.sweep(percent), 15) {
			if err := r.commit(b, level); err != nil {
				return err
			}
		}
		if err := errors.Join(r.env.View(r.ctx, r.auditShare), r.env.Checkpoint(r.ctx)); err != nil {
			return err
		}
	}
	return nil
}

func (r *rig) auditShare(tx *libtp.Tx) error {
	_, got, err := r.scan(tx)
	for i := 0; i < len(r.keys) && err == nil; i++ {
		value, found := got[string(r.keys[i])]
		err = errors.Join(r.want.check(r.keys[i], value, found), r.auditGet(tx, r.keys[i], r.want))
	}
	return err
}
