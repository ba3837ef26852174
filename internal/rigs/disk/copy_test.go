package disk

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/control"
	"github.com/libtp/libtp/internal/simdisk"
)

// copyHome is where a copy goes. Making it has to make both directories.
const copyHome = "copies/env"

func (r *rig) copyDir() string { return filepath.Join(r.root, copyHome) }

// A copier is a way to copy the environment to copyHome.
type copier struct {
	name         string
	layout       layout
	closed       bool // the environment is closed first
	keepsIndexes bool
	run          func(*workload) error
}

var copiers = []copier{
	{"backup", separateLog, false, true, func(w *workload) error { return w.env.Backup(w.ctx, w.rig.copyDir()) }},
	{"salvage in use", sharedRegion, false, false, (*workload).salvage},
	{"salvage closed", plain, true, false, (*workload).salvage},
}

func (w *workload) salvage() error {
	_, err := libtp.Salvage(w.ctx, w.rig.dir(), w.rig.copyDir(), w.rig.options())
	return err
}

// cutCopy copies an environment with unfinished transactions. It returns the cuts during
// that, those right after it, and what a whole copy holds.
func (r *rig) cutCopy(how copier, limit int) (during, after []cut, want *state) {
	r.t.Helper()
	disk, w := simdisk.New(), r.newWorkload()
	var c *cutter
	r.on(disk, "no failure", func() error {
		return w.whileOpen(func() error {
			err := w.run(append(w.sequel(3), step{"grow", func(w *workload) error { return w.grow(4) }},
				step{"in order", (*workload).inOrder}, step{"prepare", (*workload).prepare}, step{"linger", (*workload).linger}))
			if err == nil && how.closed {
				err = w.close()
			}
			if err != nil {
				return err
			}
			c = w.watch(disk, limit, ", in a "+how.name)
			defer disk.Observe(nil)
			err = how.run(w)
			after = []cut{w.cut(disk, 0, "after a "+how.name), w.cut(disk, r.rng.Uint64()|7, "after a "+how.name)}
			return err
		})
	})
	return c.cuts, after, w.latest().after(func(s *state) {
		if clear(s.prepared); !how.keepsIndexes {
			clear(s.indexed)
		}
	})
}

// checkCopy reports whether the copy opens, and then it must be whole. If not, a writer
// must be refused too, unless there is no data yet.
func (r *rig) checkCopy(c cut, want *state) (opens bool) {
	r.t.Helper()
	r.on(c.disk, c.story, func() error {
		ctx, o := context.Background(), r.options()
		o.LogDir, o.ReadOnly = "", true
		env, err := libtp.Open(r.copyDir(), o)
		if opens = err == nil; opens {
			s, err := read(ctx, env)
			if err == nil {
				_, err = s.match([]*state{want})
			}
			return errors.Join(err, env.Verify(ctx), env.Close())
		}
		if !errors.Is(err, libtp.ErrNotFound) && !errors.Is(err, libtp.ErrCorrupt) && !errors.Is(err, control.ErrDraft) {
			return fmt.Errorf("opening the copy: %w", err)
		}
		if o.ReadOnly = false; slices.ContainsFunc(filesOf(c.disk, dataPrefix), inCopy) {
			if env, err := libtp.Open(r.copyDir(), o); err == nil {
				return errors.Join(errors.New("a writer can open half a copy"), env.Close())
			}
		}
		return nil
	})
	return opens
}

func inCopy(path string) bool { return filepath.Dir(path) == copyHome }

func TestPowerCutAtAnyIOOfACopyLeavesItWholeOrRefused(t *testing.T) {
	for _, how := range copiers {
		t.Run(how.name, func(t *testing.T) {
			t.Parallel()
			r, limit := newRig(t, how.layout), -1
			if *crashesFlag == 0 {
				limit = 12 / thinning
			}
			crashes, refused := 0, 0
			for crashes == 0 || crashes < *crashesFlag/20 {
				during, after, want := r.cutCopy(how, limit)
				for i, c := range slices.Concat(during, after) {
					if !r.checkCopy(c, want) {
						if refused++; i >= len(during) {
							t.Fatalf("after %s, the copy does not open", c.story)
						}
					}
					r.check(c)
					crashes++
				}
			}
			if t.Logf("%d crashes checked, of which %d left no copy", crashes, refused); refused == 0 {
				t.Error("no copy was cut short")
			}
		})
	}
}
