package kill

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/vfs"
)

// The kinds of copy, which are also the names of the steps that make them.
const (
	backup  = "backup"
	salvage = "salvage"
)

// spent begins the name of a copy that is being removed.
const spent = "spent"

// copyDir returns a new directory, whose name says what a copy there must hold.
func (c *client) copyDir(kind string) string {
	return filepath.Join(c.job.Copies, fmt.Sprint(kind, " ", c.id, " ", c.count, " ", c.rand.Uint64()))
}

func (c *client) backUp() error {
	dir := c.copyDir(backup)
	if err := c.env.Backup(c.ctx, dir); err != nil {
		return err
	}
	return auditAndDiscard(c.ctx, dir)
}

// salvage copies the environment while it is in use, and must find no damage.
func (c *client) salvage() error {
	if c.job.Private {
		return nil // no second Env can open it
	}
	dir := c.copyDir(salvage)
	report, err := libtp.Salvage(c.ctx, c.job.Dir, dir, c.job.loggedOptions())
	if err != nil {
		return err
	}
	damaged := report.OpenError != "" || report.WithoutLog
	for _, t := range report.Tables {
		damaged = damaged || t.DamagedPages > 0 || t.LostValues > 0
	}
	if damaged {
		return fmt.Errorf("damage is reported: %+v", *report)
	}
	return auditAndDiscard(c.ctx, dir)
}

func auditAndDiscard(ctx context.Context, dir string) error {
	if err := auditCopy(ctx, dir); err != nil {
		return err
	}
	litter := filepath.Join(filepath.Dir(dir), spent+" "+filepath.Base(dir))
	if err := os.Rename(dir, litter); err != nil {
		return err
	}
	return os.RemoveAll(litter)
}

var errRefused = errors.New("the copy does not open")

// auditCopy checks that a copy is whole, and holds all that its maker had committed.
func auditCopy(ctx context.Context, dir string) (err error) {
	var kind string
	var maker clientID
	var count uint64
	if _, err := fmt.Sscan(filepath.Base(dir), &kind, &maker, &count); err != nil {
		return err
	}
	opts := job{}.loggedOptions()
	opts.ReadOnly = true // so that nothing that is missing is made
	env, err := libtp.Open(dir, opts)
	if err != nil {
		return fmt.Errorf("%w: %w", errRefused, err)
	}
	defer func() { err = errors.Join(err, env.Close()) }()
	open := openBooks
	if kind == salvage {
		open = openTables // it leaves indexes out
	}
	b, err := open(ctx, env)
	if err != nil {
		return err
	}
	return env.View(ctx, func(tx *libtp.Tx) error { return errors.Join(b.expect(tx, maker, count), b.audit(tx)) })
}

// inspectCopies checks that each copy that the dead have left is whole or is refused,
// to a writer too unless it is yet to have any data.
func (r *rig) inspectCopies(ctx context.Context) {
	r.t.Helper()
	vfs.Sweep(r.job.Copies) // one that died in making a copy's directory leaves it empty and nameless
	left, err := os.ReadDir(r.job.Copies)
	check(r.t, err)
	for _, entry := range left {
		dir := filepath.Join(r.job.Copies, entry.Name())
		if kind, _, _ := strings.Cut(entry.Name(), " "); kind != spent {
			data, err := filepath.Glob(filepath.Join(dir, "data.*"))
			check(r.t, err)
			if err = auditCopy(ctx, dir); !errors.Is(err, errRefused) {
				check(r.t, err)
			} else if len(data) > 0 {
				if env, err := libtp.Open(dir, job{}.options()); err == nil {
					r.t.Fatal("a writer can open what is left of ", entry.Name(), env.Close())
				}
				r.cutShort[kind]++
			}
		}
		check(r.t, os.RemoveAll(dir))
	}
}
