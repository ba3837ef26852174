package lockmgr

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/seeds"
	"github.com/libtp/libtp/procmgr"
)

// crowd runs work in n goroutines, spread over the rigs, each with an owner.
func crowd(t testing.TB, rigs []*rig, n int, work func(c *procmgr.Call, o *Owner, i int) error) {
	var wg sync.WaitGroup
	for i := range n {
		g := rigs[i%len(rigs)]
		wg.Go(func() {
			err := g.try(func(c *procmgr.Call) error {
				o, err := g.NewOwner(c)
				if err != nil {
					return err
				}
				defer o.Free(c)
				return work(c, o, i)
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	rigs[0].expectEmpty()
}

// A witness keeps its own count of who believes that they may use each record.
type witness struct {
	records [2][6]struct{ readers, writers atomic.Int32 }
}

// use checks, while the caller lingers, that nobody else has a conflicting lock.
func (w *witness) use(space, from, to int, write bool) (err error) {
	records := w.records[space][from:to]
	for _, delta := range []int32{1, -1} {
		for i := range records {
			r := &records[i]
			if write {
				r.writers.Add(delta)
			} else {
				r.readers.Add(delta)
			}
			if writers := r.writers.Load(); delta > 0 && (writers > 1 || writers > 0 && (!write || r.readers.Load() > 0)) {
				err = fmt.Errorf("record %d of space %d is written under another's lock", from+i, space)
			}
		}
		runtime.Gosched()
	}
	return err
}

func (w *witness) transaction(c *procmgr.Call, o *Owner, r *rand.Rand) error {
	for range 1 + r.IntN(5) {
		space, i, mode := r.IntN(2), r.IntN(6), []Mode{S, S, U, X}[r.IntN(4)]
		n, from, to := numbered(Space(space), i), i, i+1
		if r.IntN(12) == 0 {
			n, from, to = Whole(Space(space)), 0, 6
		}
		if err := o.Lock(c, n, mode); err != nil {
			return err
		}
		if err := w.use(space, from, to, mode == X); err != nil {
			return err
		}
	}
	return nil
}

// A deadlock that is missed shows as a timeout.
func TestRandomTransactionsExcludeEachOtherAndFinish(t *testing.T) {
	dir, s := t.TempDir(), seeds.Pick(t)
	rigs := []*rig{
		openRig(t, dir, Options{EscalateAt: 2, Timeout: 20 * time.Second}),
		openRig(t, dir, Options{Timeout: 20 * time.Second}),
		openRig(t, dir, Options{DeadlockInterval: 20 * time.Microsecond, Timeout: 20 * time.Second}),
	}
	var w witness
	crowd(t, rigs, 8, func(c *procmgr.Call, o *Owner, i int) error {
		r := rand.New(rand.NewPCG(s, uint64(i)))
		for done := 0; done < 500**scaleFlag; {
			err := w.transaction(c, o, r)
			o.UnlockAll(c)
			if err == nil {
				o.SetAge(0)
				done++
			} else if !errors.Is(err, ErrDeadlock) {
				return err
			}
		}
		return nil
	})
	if stats := rigs[0].stats(); stats.Deadlocks == 0 || stats.Escalations == 0 {
		t.Errorf("the run was too tame: %+v", stats)
	}
}

func TestLockingInOrderNeverDeadlocks(t *testing.T) {
	g, s := newRig(t, Options{}), seeds.Pick(t)
	crowd(t, []*rig{g}, 12, func(c *procmgr.Call, o *Owner, i int) error {
		r := rand.New(rand.NewPCG(s, uint64(i)))
		for range 1500 * *scaleFlag {
			for k := r.IntN(3); k < 6; k += 1 + r.IntN(3) {
				if err := o.Lock(c, numbered(1, k), IS+Mode(r.IntN(6))); err != nil {
					return err
				}
				runtime.Gosched()
			}
			o.UnlockAll(c)
			o.SetAge(0)
		}
		return nil
	})
}

// Nobody sleeps here, so the two sides meet in the windows between their atomic steps.
func TestLatchFreePathsExcludeEachOther(t *testing.T) {
	for _, sides := range [][2]Held{
		{{Whole(1), IX}, {Whole(1), S}},
		{{key("a"), X}, {key("a"), X}},
	} {
		var inside atomic.Int32
		crowd(t, []*rig{newRig(t, Options{})}, 2, func(c *procmgr.Call, o *Owner, i int) error {
			for range 200_000 * *scaleFlag {
				ok, err := o.TryLock(c, sides[i].Name, sides[i].Mode)
				if err != nil {
					return err
				}
				if ok {
					if inside.Add(1) != 1 {
						return fmt.Errorf("%v were held together", sides)
					}
					inside.Add(-1)
					err = o.Unlock(c, sides[i].Name)
				}
				if err != nil || o.WholeMode(1) == None && slotWord(o.shared.slots.Load()).extent() != 0 {
					return errors.Join(err, errors.New("an intent was left behind"))
				}
				o.UnlockAll(c)
			}
			return nil
		})
	}
}

// pileUp has n goroutines increment one counter, all of them queued before the
// first may go. They lock in the first mode and then in X, and retry in U.
func pileUp(t testing.TB, g *rig, n int, name Name, first Mode) {
	gate := g.client()
	gate.take(name, X)
	before := g.stats().Waits
	go func() {
		for g.kept.waits.Load() < before+uint64(n) {
			runtime.Gosched()
		}
		g.do(gate.Free)
	}()
	var counter atomic.Int32
	crowd(t, []*rig{g}, n, func(c *procmgr.Call, o *Owner, _ int) error {
		for mode := first; ; mode = U {
			err := o.Lock(c, name, mode)
			read := counter.Load()
			if err == nil {
				err = o.Upgrade(c, name, X)
			}
			if err == nil {
				counter.Store(read + 1)
			}
			if !errors.Is(err, ErrDeadlock) {
				return err
			}
			o.UnlockAll(c)
		}
	})
	if got := counter.Load(); int(got) != n {
		t.Errorf("the counter is %d, want %d", got, n)
	}
}

func TestThousandsShareOneHotName(t *testing.T) {
	g := newRig(t, Options{})
	for _, first := range []Mode{X, S} {
		pileUp(t, g, 5000, key("hot"), first)
	}
}
