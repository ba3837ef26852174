package isolation

import (
	"strings"
	"testing"
	"time"

	"github.com/libtp/libtp"
)

func TestWaitOnOneselfEndsWithAnErrorThatNamesTheHolder(t *testing.T) {
	opts := options()
	opts.LockTimeout = 20 * time.Millisecond
	r := openRig(t, t.TempDir(), opts, libtp.BTree())
	r.ok(r.put(r.begin(), 1, "outer"))
	for _, k := range levels {
		err := r.env.Update(t.Context(), func(tx *libtp.Tx) error { return r.put(tx, 1, "inner") }, k.option)
		if r.fails(err, libtp.ErrLockTimeout); !strings.Contains(err.Error(), "this same process") {
			t.Errorf("%s: the error does not name the holder: %v", k.name, err)
		}
	}
}

// A scan's last gap is named by a row beyond its range, which the scan has not locked.
func TestGapStaysLockedWhenTheRowThatNamesItGoes(t *testing.T) {
	scanUpTo15 := func(r *rig) {
		_, err := r.scan(r.begin(), 10, 15)
		r.ok(err)
	}
	ways := map[string]func(*rig){
		"deleted and purged": func(r *rig) {
			r.store(state{20: "b"})
			scanUpTo15(r)
			r.store(state{20: absent})
		},
		"rolled back and purged": func(r *rig) {
			inserter := r.begin()
			r.ok(r.put(inserter, 20, "b"))
			scanUpTo15(r)
			r.ok(inserter.Rollback())
		},
		"split by the scanner": func(r *rig) {
			scanner := r.begin()
			_, err := r.scan(scanner, 10, 15)
			r.ok(err)
			r.ok(r.put(scanner, 14, "own"))
		},
	}
	eachOrderedMethod(t, func(t *testing.T, m method) {
		for name, way := range ways {
			t.Run(name, func(t *testing.T) {
				r := newRig(t, m)
				r.store(state{10: "a", 30: "c"})
				way(r)
				r.checkpoint()
				r.isLocked(12)
				r.store(state{31: "free"})
			})
		}
	})
}

func TestScanToTheEndKeepsAppendsOut(t *testing.T) {
	eachKind(t, levels, func(r *rig, k kind) {
		r.store(state{1: "a"})
		scanner := r.begin()
		r.sees(scanner, state{1: "a"})
		appended := r.blocks(func() error {
			return r.env.Update(r.Context(), func(tx *libtp.Tx) error { return r.enqueue(tx, 2, "b") }, k.option)
		})
		r.sees(scanner, state{1: "a"})
		r.ok(scanner.Commit())
		r.ok(<-appended)
		r.holds(state{1: "a", 2: "b"})
	})
}
