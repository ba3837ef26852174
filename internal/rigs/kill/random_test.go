package kill

import (
	"os"
	"syscall"
	"testing"
	"time"
)

// A blow is one way to kill workers, whose seats are then filled again.
type blow struct {
	weight int
	deal   func(*rig)
}

var blows = []blow{
	{8, (*rig).killAtWork},
	{1, (*rig).killAfterLongRun},
	{3, (*rig).killInOpen},
	{2, (*rig).killInClose},
	{2, (*rig).killRebuilder},
	{2, (*rig).killIdle},
	{1, (*rig).killBesideStopped},
	{1, (*rig).killAll},
}

// killAtRandom deals blows until n more workers have died.
func (r *rig) killAtRandom(n int) {
	var deck []blow
	for _, b := range blows {
		for range b.weight {
			deck = append(deck, b)
		}
	}
	for goal := r.kills + n; r.kills < goal; {
		r.fill()
		deck[r.rand.IntN(len(deck))].deal(r)
	}
}

// dither picks the moment of a kill. Short delays are the likelier, since
// what it aims at may take microseconds or milliseconds.
func (r *rig) dither(most time.Duration) {
	time.Sleep(time.Duration(r.rand.Int64N(int64(most))) >> r.rand.IntN(4))
}

func (r *rig) anySeat() int { return r.rand.IntN(len(r.workers)) }

// others returns all workers but the one in a seat.
func (r *rig) others(seat int) []*worker {
	return append(append([]*worker{}, r.workers[:seat]...), r.workers[seat+1:]...)
}

func (r *rig) killAtWork() {
	r.awaitCommits(1 + r.rand.Uint64N(20))
	r.dither(2 * time.Millisecond)
	r.kill(r.workers[r.anySeat()])
}

// killAfterLongRun gives checkpoints, purge and the log's recycling time to work.
func (r *rig) killAfterLongRun() {
	r.awaitCommits(r.rand.Uint64N(clients * window))
	r.killAtWork()
}

func (r *rig) killInOpen() {
	seat := r.anySeat()
	r.kill(r.workers[seat])
	w := r.start(seat, trap{})
	r.dither(30 * time.Millisecond)
	r.kill(w)
}

// killInClose kills one that is closing, which half of the time is the last.
func (r *rig) killInClose() {
	seat := r.anySeat()
	if r.rand.IntN(2) == 0 {
		r.retire(r.others(seat)...)
	}
	r.order(r.workers[seat], orderClose, saysClosing)
	r.dither(8 * time.Millisecond)
	r.kill(r.workers[seat])
}

// killRebuilder kills one worker, and then whoever finds that it died inside the gate.
func (r *rig) killRebuilder() {
	r.awaitCommits(1)
	seat := r.anySeat()
	r.update(func() error {
		for _, w := range r.workers {
			delete(w.said, saysRebuilding)
		}
		return nil
	})
	r.kill(r.workers[seat])
	var rebuilder *worker
	found := func() bool {
		for _, w := range r.others(seat) {
			if w.said[saysRebuilding] > 0 {
				rebuilder = w
			}
		}
		return rebuilder != nil
	}
	// There is none if the victim was outside.
	if len(r.workers) > 1 && r.awaitFor(120*time.Millisecond, found) {
		r.dither(20 * time.Millisecond)
		r.kill(rebuilder)
	}
}

// killIdle lets the survivors reap, before another death can lead to a rebuild.
func (r *rig) killIdle() {
	w := r.workers[r.anySeat()]
	r.order(w, orderIdle, saysIdle)
	r.kill(w)
	r.fill()
	r.awaitCommits(clients * pots) // some client must pass the pot that it held
}

// killBesideStopped kills one worker while the others are stopped wherever they were.
func (r *rig) killBesideStopped() {
	r.awaitCommits(1)
	seat := r.anySeat()
	stopped := r.others(seat)
	for _, w := range stopped {
		w.Signal(syscall.SIGSTOP)
	}
	r.kill(r.workers[seat])
	r.fill()
	r.dither(200 * time.Millisecond)
	for _, w := range stopped {
		w.Signal(syscall.SIGCONT)
	}
}

// killAll leaves the recovery to the next workers, or to an inspection.
func (r *rig) killAll() {
	r.awaitCommits(1 + r.rand.Uint64N(20))
	r.kill(r.workers...)
	if r.rand.IntN(2) == 0 {
		r.inspect()
	}
}

// A setting is a way to run the workers.
type setting struct {
	name    string
	percent int // of the kills
	apply   func(*rig)
}

var settings = []setting{
	{"shared", 60, func(*rig) {}},
	{"region elsewhere", 25, func(r *rig) { r.job.RegionDir = r.t.TempDir() }},
	{"private", 15, func(r *rig) { r.job.Private, r.workers = true, r.workers[:1] }},
}

func TestRandomKillsLoseNothing(t *testing.T) {
	t.Parallel()
	for _, s := range settings {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, plainBuild(t))
			s.apply(r)
			r.fill()
			r.awaitCommits(clients * window)
			r.killAtRandom((*kills*s.percent + 99) / 100)
			r.finish()
			if r.job.RegionDir == "" {
				return
			}
			if left, err := os.ReadDir(r.job.RegionDir); err != nil || len(left) > 0 {
				t.Errorf("regions left behind: %v, %v", left, err)
			}
		})
	}
}

func TestNoSyncCommitsSurviveTheDeathOfAll(t *testing.T) {
	t.Parallel()
	for _, s := range settings {
		t.Run(s.name, func(t *testing.T) {
			r := newRig(t, plainBuild(t))
			s.apply(r)
			r.job.NoSync = true
			for range 3 {
				r.fill()
				r.awaitCommits(10 + r.rand.Uint64N(20))
				r.kill(r.workers...)
				r.inspect()
			}
		})
	}
}
