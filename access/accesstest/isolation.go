package accesstest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

var errUndo = errors.New("to be undone")

// undone returns how a transaction that was to end with errUndo has failed otherwise.
func undone(err error) error {
	switch err {
	case errUndo: //nolint:errorlint // An error that is joined to it is a failure.
		return nil
	case nil:
		return errors.New("a function's error has been lost")
	}
	return err
}

// checkRollback undoes changes whose records have since been moved to other pages.
func (r *rig) checkRollback() error {
	return r.onFilled(func() error {
		outer, inner := r.sweep(20), r.sweep(30)
		return undone(r.env.Update(r.ctx, func(tx *libtp.Tx) error {
			if err := outer.applyTo(tx, r.table); err != nil {
				return err
			}
			err := undone(tx.Nested(func(tx *libtp.Tx) error {
				if err := inner.applyTo(tx, r.table); err != nil {
					return err
				}
				return errUndo
			}))
			if err == nil {
				err = r.audit(tx, r.want.with(outer))
			}
			if err != nil {
				return fmt.Errorf("after a nested rollback: %w", err)
			}
			return errUndo
		}))
	})
}

// checkSnapshot reads old snapshots, with a cursor parked in each, as the table changes.
func (r *rig) checkSnapshot() error {
	return r.onFilled(func() error { return r.outlive([]int{0, 100, 30}) })
}

// outlive keeps a snapshot through a sweep with each share of deletes, and takes another
// after each sweep.
func (r *rig) outlive(percents []int) error {
	if len(percents) == 0 {
		return nil
	}
	return r.env.View(r.ctx, func(tx *libtp.Tx) error {
		want, c, met := maps.Clone(r.want), r.table.Cursor(tx), 0
		for met < len(want)/2 && c.Next() {
			met++
		}
		if err := r.commit(r.sweep(percents[0]), libtp.Locking); err != nil {
			return err
		}
		if err := errors.Join(r.env.Checkpoint(r.ctx), r.outlive(percents[1:])); err != nil {
			return err
		}
		for c.Next() {
			met++
		}
		if met != len(want) {
			return fmt.Errorf("a parked cursor has met %d records of %d", met, len(want))
		}
		return r.audit(tx, want)
	})
}

// checkPhantoms has a locking transaction read both ends of the table, and others try to
// insert every key that is absent. They give up at once where they would have to wait.
func (r *rig) checkPhantoms() error {
	r.lockTimeout = time.Microsecond
	return r.on(simdisk.New(), func() error {
		// The method has a say only in a gap that spans leaves. Removing keys after the leaves
		// have been divided puts absent ones at their ends.
		for _, percent := range []int{0, 60} {
			if err := errors.Join(r.commit(r.sweep(percent), libtp.Locking), r.env.Checkpoint(r.ctx)); err != nil {
				return err
			}
		}
		return r.env.Update(r.ctx, func(tx *libtp.Tx) error {
			before := r.ends(tx)
			refused, err := r.insertAbsent()
			switch {
			case err != nil:
				return err
			case !slices.Equal(r.ends(tx), before):
				return errors.New("a repeated scan has met a phantom")
			case refused == 0:
				return errors.New("no insert has had to wait for a scan")
			}
			return nil
		})
	})
}

// ends returns the first keys and the last, too few for their locks to become the table's.
func (r *rig) ends(tx *libtp.Tx) (keys []string) {
	for _, step := range []func(*libtp.Cursor) bool{(*libtp.Cursor).Next, (*libtp.Cursor).Prev} {
		for c, n := r.table.Cursor(tx), 0; n < 25 && step(c); n++ {
			keys = append(keys, string(c.Key()))
		}
	}
	return keys
}

func (r *rig) insertAbsent() (refused int, err error) {
	for _, w := range r.sweep(0) {
		if _, present := r.want[string(w.key)]; present {
			continue
		}
		switch err := r.commit(batch{w}, libtp.Locking); {
		case errors.Is(err, libtp.ErrLockTimeout):
			delete(r.want, string(w.key))
			refused++
		case err != nil:
			return 0, err
		}
	}
	return refused, nil
}
