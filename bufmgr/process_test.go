package bufmgr_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/procmgr"
)

var (
	modelSeed  = flag.Uint64("model.seed", 0, "seed of the model test; zero draws one")
	modelSteps = flag.Int("model.steps", 1500, "steps of each worker in the model test")
)

const (
	modelPages     = 2 * tinyFrames
	modelProcesses = 3
	modelWorkers   = 3 // in each process
)

type action int

const (
	getPage action = iota
	getPageOnce
	incrementPage
	incrementPinned
	actions
)

// script yields a worker's steps, half of them on a few hot pages.
func script(seed uint64, worker, steps int) func(func(action, bufmgr.PageID) bool) {
	return func(yield func(action, bufmgr.PageID) bool) {
		random := rand.New(rand.NewPCG(seed, uint64(worker)))
		for range steps {
			if !yield(action(random.IntN(int(actions))), page(1+random.IntN([]int{3, modelPages}[random.IntN(2)]))) {
				return
			}
		}
	}
}

// work plays a script, and checks that no count is ever below what it has seen.
func (s *shelf) work(c *procmgr.Call, seed uint64, worker, steps int) (err error) {
	floor := map[bufmgr.PageID]uint32{}
	for act, id := range script(seed, worker, steps) {
		count := floor[id] + 1
		switch act {
		case getPage:
			count, err = read(c, s.Get, id)
		case getPageOnce:
			count, err = read(c, s.GetOnce, id)
		case incrementPage:
			err = s.increment(c, id)
		case incrementPinned:
			err = errors.Join(s.Pin(c, id), s.increment(c, id), s.Unpin(c, id))
		}
		if err != nil {
			return err
		}
		if count < floor[id] {
			return fmt.Errorf("page %d went back from %d to %d", id.Page, floor[id], count)
		}
		floor[id] = count
	}
	return nil
}

var modelRole = proctest.Register("model", func(args []string) error {
	var seed uint64
	var process, steps int
	if _, err := fmt.Sscan(args[1], &seed, &process, &steps); err != nil {
		return err
	}
	s, err := openShelf(args[0], tiny, false)
	if err != nil {
		return err
	}
	proctest.Say("ready")
	<-proctest.Orders()
	done := make(chan error)
	for i := range modelWorkers {
		go func() {
			done <- s.try(func(c *procmgr.Call) error { return s.work(c, seed, process*modelWorkers+i, steps) })
		}()
	}
	for range modelWorkers {
		err = errors.Join(err, <-done)
	}
	return errors.Join(err, s.region.Close())
})

// Increments commute, so the scripts tell the final counts whatever the schedule.
func TestProcessesAgreeWithAModelOnATinyCache(t *testing.T) {
	seed := *modelSeed
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Logf("seed %d", seed)
	dir := t.TempDir()
	s := open(t, dir, tiny, false)
	s.stock(modelPages)
	var children []*proctest.Child
	for process := range modelProcesses {
		child := proctest.Start(t, modelRole, dir, fmt.Sprint(seed, process, *modelSteps))
		child.Expect("ready")
		children = append(children, child)
	}
	for _, child := range children {
		child.Send("go")
	}
	for range 3 {
		s.do(func(c *procmgr.Call) error { return s.Flush(c, 0) })
	}
	for _, child := range children {
		check(t, child.Wait())
	}

	model := map[bufmgr.PageID]uint32{}
	for worker := range modelProcesses * modelWorkers {
		for act, id := range script(seed, worker, *modelSteps) {
			if act >= incrementPage {
				model[id]++
			}
		}
	}
	if stats := s.stats(); stats.Evictions < uint64(*modelSteps) {
		t.Errorf("the cache was hardly pressed: %+v", stats)
	}
	s.close()
	s = open(t, dir, tiny, false)
	s.each(1, modelPages, func(c *procmgr.Call, id bufmgr.PageID) error { return counts(s.Get, model[id])(c, id) })
}

var pinnerRole = proctest.Register("pinner", func(args []string) error {
	s, err := openShelf(args[0], tiny, false)
	for n := 1; err == nil; n++ {
		if err = s.try(func(c *procmgr.Call) error { return s.Pin(c, page(n)) }); errors.Is(err, errs.ErrTooLarge) {
			proctest.Say(strconv.Itoa(n - 1))
			<-proctest.Orders()
		}
	}
	return err
})

func TestPinsOfADeadProcessAreFreed(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, tiny, false)
	s.stock(200)
	s.do(func(c *procmgr.Call) error { return s.Flush(c, 0) })
	child := proctest.Start(t, pinnerRole, dir)
	child.Expect("32")
	wantError(t, s.try(func(c *procmgr.Call) error { return s.Unpin(c, page(1)) }), errs.ErrInvalid)
	s.misses(33, 200)
	if n := s.misses(1, 32); n != 0 {
		t.Fatalf("%d pinned pages were evicted", n)
	}

	child.Kill()
	for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(time.Millisecond) {
		err := s.try(func(c *procmgr.Call) error { return s.Pin(c, page(200)) })
		if err == nil {
			break
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
	s.misses(33, 200)
	if n := s.misses(1, 32); n != 32 {
		t.Errorf("%d pages are still pinned", 32-n)
	}
}
