package disk

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

var damagesFlag = flag.Int("damages", 8/thinning, "how many times to do each kind of damage to each environment")

// A specimen is an environment to be damaged.
type specimen struct {
	disk *simdisk.Disk
	want *state
	// torn is the state without the last commit of a crashed environment. No later
	// record says that that commit's records were synced, so damage to them is
	// inherently a torn tail, and is cut off without an error.
	torn *state
}

// specimens returns one environment as a power cut leaves it, and as Close does.
func (r *rig) specimens() (crashed, closed specimen) {
	r.t.Helper()
	disk, w := simdisk.New(), r.newWorkload()
	w.noSync = false
	r.on(disk, "no failure", func() error {
		return w.whileOpen(func() error {
			err := w.run(slices.Concat(w.sequel(0), []step{{"grow", func(w *workload) error { return w.grow(20) }}}, steps,
				[]step{{"prepare", (*workload).prepare}}, w.sequel(0), w.sequel(0)))
			if crashed.torn = w.latest(); err == nil {
				err = w.updateSome()
			}
			crashed.disk, crashed.want = disk.Crash(r.rng.Uint64(), simdisk.Random), w.latest()
			return err
		})
	})
	return crashed, specimen{disk: disk, want: w.latest()}
}

// explains returns nil if an error is a fitting report of the harm.
func (h harm) explains(err error) error {
	message := err.Error()
	named := slices.ContainsFunc(h.suspects, func(path string) bool {
		if h.newer {
			return strings.Contains(message, path+" has format version 2")
		}
		return slices.ContainsFunc([]string{"page ", "offset ", "header", "the whole file"}, func(place string) bool {
			return strings.Contains(message, path+", "+place)
		})
	})
	if !named || errors.Is(err, libtp.ErrCorrupt) == h.newer ||
		errors.Is(err, libtp.ErrNotFound) || errors.Is(err, errWrong) || panicked(message) {
		return fmt.Errorf("the error does not tell the damage: %w", err)
	}
	return nil
}

// examine opens a damaged environment and tries everything, whatever fails. It returns
// the errors.
func (r *rig) examine(allowed []*state) []error {
	w := r.newWorkload(allowed...)
	var err error
	if w.env, err = libtp.Open(r.dir(), r.options()); err != nil {
		return []error{err}
	}
	s, err := read(w.ctx, w.env)
	if err == nil {
		if s, err = s.match(allowed); err == nil {
			allowed = []*state{s}
		}
	} else if !slices.ContainsFunc(allowed, func(want *state) bool { return s.strays(want) == "" }) {
		err = fmt.Errorf("%w before %w: %s", errWrong, err, s.strays(allowed[0]))
	}
	failures := append(lookUpEverything(w, allowed), err)
	if len(allowed) == 1 {
		w.set(allowed, false)
		if err = w.resolve(); err == nil {
			failures = append(failures, w.env.Verify(w.ctx), w.updateSome(), w.view())
		}
		failures = append(failures, err)
	}
	return slices.DeleteFunc(append(failures, w.abandon()), func(err error) bool { return err == nil })
}

// lookUpEverything gets each key by itself, so that one error does not hide a wrong answer.
func lookUpEverything(w *workload, allowed []*state) (failures []error) {
	for name, rows := range allowed[0].tables {
		for key := range rows {
			failures = append(failures, w.env.View(w.ctx, func(tx *libtp.Tx) error {
				table, err := tx.OpenTable(name)
				if err != nil {
					return err
				}
				value, err := get(tx, table, key)
				if err != nil && !errors.Is(err, libtp.ErrNotFound) {
					return err
				}
				for _, s := range allowed {
					if want, there := s.tables[name][key]; there == (err == nil) && want == value {
						return nil
					}
				}
				return fmt.Errorf("%w for %.12q in %s", errWrong, key, name)
			}))
		}
	}
	return failures
}

// judge reports whether the harm was noticed. If not, all answers were right.
func (r *rig) judge(disk *simdisk.Disk, s specimen, h harm) (noticed bool) {
	r.t.Helper()
	allowed := []*state{s.want}
	if s.torn != nil && isSegment(h.suspects[0]) {
		allowed = []*state{s.torn, s.want}
	}
	r.on(disk, h.story, func() error {
		for _, err := range r.examine(allowed) {
			if noticed = true; h.explains(err) != nil {
				return h.explains(err)
			}
		}
		return nil
	})
	return noticed
}

func TestDamageGivesTheRightDataOrNamesThePlace(t *testing.T) {
	for _, l := range []layout{plain, separateLog} {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, l)
			foreign, _ := r.specimens()
			crashed, closed := r.specimens()
			for _, damage := range damages {
				noticed := 0
				for i := range 2 * *damagesFlag {
					s := []specimen{crashed, closed}[i%2]
					v := vandal{r, s.disk.Clone(), foreign.disk}
					h := damage.do(v, v.anyFile())
					h.story = []string{"a crash: ", "a Close: "}[i%2] + h.story
					if r.judge(v.disk, s, h) {
						noticed++
					}
				}
				if t.Logf("%s: %d of %d mattered", damage.name, noticed, 2**damagesFlag); noticed == 0 && *damagesFlag >= 8 {
					t.Errorf("no %s has mattered", damage.name)
				}
			}
		})
	}
}
