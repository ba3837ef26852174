package disk

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

// A volume is a file system whose free space can be taken away.
type volume struct {
	// squeeze leaves about so many bytes free.
	squeeze func(free int64) error
	release func() error
}

// exhaust writes until the disk is full, which must be reported as just that.
func (w *workload) exhaust() error {
	for range 1000 {
		err := w.run([]step{{"grow", func(w *workload) error { return w.grow(4) }}, pick(w.rng, steps)})
		if errors.Is(err, syscall.ENOSPC) && excusable(err) && !w.inDoubt {
			return nil
		} else if err != nil {
			return err
		}
	}
	return errors.New("the disk never fills")
}

// openReadOnly reads a closed environment, and closes it again.
func (w *workload) openReadOnly() (err error) {
	o := w.rig.options()
	o.ReadOnly = true
	if w.env, err = libtp.Open(w.rig.dir(), o); err != nil {
		return err
	}
	return errors.Join(w.view(), w.abandon())
}

// outlastFullDisk fills the volume twice: once to go on in the same Env, and once to close it.
func (w *workload) outlastFullDisk(v volume) error {
	fill := func() error {
		if err := w.run([]step{{"linger", (*workload).linger}, {"prepare", (*workload).prepare}}); err != nil {
			return err
		}
		if err := v.squeeze(w.rng.Int64N(300 << 10)); err != nil {
			return err
		}
		return errors.Join(w.exhaust(), v.squeeze(0))
	}
	return errors.Join(w.run([]step{
		{"open", (*workload).open},
		{"create the tables", (*workload).createTables},
		{"fill the tables", (*workload).fill},
		{"fill the disk", func(*workload) error { return fill() }},
		{"read on the full disk", (*workload).view},
		{"roll back, resolve and verify on the full disk", (*workload).audit},
		{"read after that", (*workload).view},
		{"make room", func(*workload) error { return v.release() }},
		{"write again", func(w *workload) error { return w.run(w.sequel(3)) }},
		{"fill the disk again", func(*workload) error { return fill() }},
		{"close on the full disk", (*workload).close},
		{"fill what Close has freed", func(*workload) error { return v.squeeze(0) }},
		{"open for reading on the full disk", (*workload).openReadOnly},
		{"make room again", func(*workload) error { return v.release() }},
		{"open again", func(w *workload) error { return w.whileOpen(w.audit) }},
	}), w.abandon())
}

func TestFullDiskStillReadsRollsBackAndCloses(t *testing.T) {
	for _, l := range layouts {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, l)
			for round := range max(*faultsFlag/2, 1) {
				disk, w := simdisk.New(), r.newWorkload()
				c := w.watch(disk, 3, ", on a disk that has been full")
				r.on(disk, fmt.Sprint("round ", round), func() error {
					return w.outlastFullDisk(volume{
						squeeze: func(free int64) error { disk.SetCapacity(disk.Used() + free); return nil },
						release: func() error { disk.SetCapacity(simdisk.Unlimited); return nil },
					})
				})
				for _, c := range c.cuts {
					c.disk.SetCapacity(simdisk.Unlimited)
					r.check(c)
				}
			}
		})
	}
}
