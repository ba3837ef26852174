package accesstest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/simdisk"
)

// A rig is one check's table, and what that should hold.
type rig struct {
	workload
	ctx         context.Context
	dir         string
	method      access.Method
	lockTimeout time.Duration // zero for none

	env   *libtp.Env
	table *libtp.Table
	want  model
}

var levels = []libtp.Isolation{libtp.Locking, libtp.Optimistic, libtp.Snapshot}

func (r *rig) options() *libtp.Options {
	o := &libtp.Options{
		Private: true, CacheSize: 512 << 10, LogSegmentSize: 256 << 10, CheckpointVolume: 512 << 10, LockTimeout: -1,
	}
	if r.lockTimeout != 0 {
		o.LockTimeout = r.lockTimeout
	}
	builtIn := []access.Method{libtp.BTree(), libtp.Recno(0), libtp.Recno(1), libtp.Hash()}
	if !slices.ContainsFunc(builtIn, func(m access.Method) bool { return m.Name() == r.method.Name() }) {
		o.Methods = []access.Method{r.method}
	}
	return o
}

// on runs fn with the table on a disk open, and then audits and verifies that.
func (r *rig) on(disk *simdisk.Disk, fn func() error) (err error) {
	unmount, err := disk.Mount(r.dir)
	if err != nil {
		return err
	}
	defer unmount()
	if r.env, err = libtp.Open(r.dir, r.options()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.env.Close()) }()
	if r.table, err = r.env.Table(r.ctx, "table", r.method); err != nil {
		return err
	}
	r.want = model{}
	if err := fn(); err != nil {
		return err
	}
	return r.settle()
}

// onFilled is on, for a new table that has half of the keys.
func (r *rig) onFilled(fn func() error) error {
	return r.on(simdisk.New(), func() error {
		if err := r.commit(r.sweep(50), libtp.Locking); err != nil {
			return err
		}
		return fn()
	})
}

func (r *rig) commit(b batch, level libtp.Isolation) error {
	r.want.apply(b)
	return r.env.Update(r.ctx, func(tx *libtp.Tx) error { return b.applyTo(tx, r.table) }, libtp.WithIsolation(level))
}

// settle has purge tidy the table, and then audits and verifies it.
func (r *rig) settle() error {
	if err := r.env.Checkpoint(r.ctx); err != nil {
		return err
	}
	if err := r.env.View(r.ctx, func(tx *libtp.Tx) error { return r.audit(tx, r.want) }); err != nil {
		return err
	}
	if err := r.env.Verify(r.ctx); err != nil {
		return fmt.Errorf("in Verify: %w", err)
	}
	return nil
}
