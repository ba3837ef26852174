package recovery_test

import (
	"errors"
	"flag"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
)

var cutsPerRun = flag.Int("cuts", 12, "power cuts to sample from each observed run")

// A cut is what a power cut leaves, and how many commits had returned by then.
type cut struct {
	image     *simdisk.Disk
	committed byte
}

// sampleCuts cuts the power at every step of run, and returns some of the results.
func sampleCuts(t *testing.T, disk *simdisk.Disk, run func(committed *atomic.Int32)) []cut {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	var mu sync.Mutex
	var cuts []cut
	var committed atomic.Int32
	disk.Observe(func(op simdisk.Op) {
		if n := byte(committed.Load()); op.Kind.Mutates() {
			mu.Lock()
			defer mu.Unlock()
			cuts = append(cuts, cut{disk.Crash(seed+uint64(op.Ordinal), simdisk.Random), n})
		}
	})
	run(&committed)
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(cuts), func(i, j int) { cuts[i], cuts[j] = cuts[j], cuts[i] })
	return cuts[:min(len(cuts), *cutsPerRun)]
}

func TestPowerCutKeepsCommitsAndSplitsNoTransaction(t *testing.T) {
	disk := simdisk.New()
	for _, cut := range sampleCuts(t, disk, func(committed *atomic.Int32) {
		r := open(t, disk.MountTemp(t), recovery.Options{})
		for range 2 {
			winner, loser := r.begin(1, 0), r.begin(50, 0)
			r.do(r.recovery.Checkpoint)
			check(t, winner.Commit())
			committed.Add(1)
			check(t, loser.Abort())
		}
		r.close()
	}) {
		r := open(t, cut.image.MountTemp(t), recovery.Options{})
		if level := r.level(); level != cut.committed && level != cut.committed+1 {
			t.Fatalf("the counters are at %d after %d commits", level, cut.committed)
		}
		r.close()
	}
}

func TestPowerCutInsideRestart(t *testing.T) {
	r, disk := openSimulated(t, recovery.Options{})
	r.begin(50, 0)
	r.do(r.recovery.Checkpoint)
	r.begin(20, 0)
	check(t, r.begin(1, 0).Commit())
	disk = disk.Crash(0, simdisk.DropAll)
	for _, cut := range sampleCuts(t, disk, func(*atomic.Int32) {
		open(t, disk.MountTemp(t), recovery.Options{}).close()
	}) {
		r := open(t, cut.image.MountTemp(t), recovery.Options{})
		r.want(1)
		r.close()
	}
}

func TestRestartRefusesAnUnknownTypeAndLosesNothing(t *testing.T) {
	r, disk := openSimulated(t, recovery.Options{})
	const novel = takenBack + 1
	know := func(b *board) { check(t, b.log.Register(novel, logmgr.Handler{Name: "novel"})) }
	knowing := open(t, r.region.Dir(), recovery.Options{}, know)
	knowing.do(func(c *procmgr.Call) error {
		_, err := knowing.log.Append(c, nil, novel, nil, logmgr.NoUndo)
		return err
	})
	check(t, r.begin(1, 0).Commit())

	dir := disk.Crash(0, simdisk.DropAll).MountTemp(t)
	b, err := newBoard(dir, recovery.Options{})
	check(t, err)
	if err := b.region.Open(); err == nil || !strings.Contains(err.Error(), "type 258") {
		t.Fatalf("Open: %v", errors.Join(err, b.region.Close()))
	}
	open(t, dir, recovery.Options{}, know).want(1)
}

func TestCreateRunsUntilItHasSucceeded(t *testing.T) {
	dir, runs, failure := simdisk.New().MountTemp(t), 0, errors.New("cut short")
	for _, want := range []error{failure, nil, nil} {
		b, err := newBoard(dir, recovery.Options{})
		check(t, err)
		b.recovery.SetHooks(recovery.Hooks{Create: func(c *procmgr.Call) error { runs++; return errors.Join(b.create(c), want) }})
		wantError(t, b.region.Open(), want)
		check(t, b.region.Close())
	}
	if runs != 2 {
		t.Errorf("Create ran %d times", runs)
	}
}

// The stayer leaves work for a restart. In a restart of its own, it stops between
// redo and undo.
var stayerRole = proctest.Register("stayer", func(args []string) error {
	b, err := newBoard(args[0], recovery.Options{})
	if err != nil {
		return err
	}
	stay := func(where string) { proctest.Say(where); <-proctest.Orders() }
	b.recovery.SetHooks(recovery.Hooks{
		Create: b.create,
		Redone: func(*procmgr.Call, logmgr.LSN) error { stay("redone"); return nil },
	})
	if err := b.region.Open(); err != nil {
		return err
	}
	loser, err := b.raise(50, 0)
	winner, winnerErr := b.raise(1, 0)
	if err := errors.Join(err, winnerErr, winner.Commit()); err != nil {
		return err
	}
	return loser.Do(func(*procmgr.Call) error { stay("inside"); return nil })
})

func TestRestartSurvivesTheDeathOfTheRestarter(t *testing.T) {
	dir := t.TempDir()
	for _, where := range []string{"inside", "redone", "redone"} {
		child := proctest.Start(t, stayerRole, dir)
		child.Expect(where)
		child.Kill()
	}
	open(t, dir, recovery.Options{}).want(1)
}

func TestSurvivorRestartsAfterADeathInsideTheGate(t *testing.T) {
	r := open(t, t.TempDir(), recovery.Options{})
	child := proctest.Start(t, stayerRole, r.region.Dir())
	child.Expect("inside")
	running := r.begin(20, 0)
	child.Kill()
	proctest.Await(t, "the rebuild", func() bool { return r.stats().Rebuilds == 1 })
	wantError(t, running.Commit(), procmgr.ErrRestarted)
	r.want(1)
}

func TestWriteThatTheKernelDropsUnreportedIsNotBuiltOn(t *testing.T) {
	for what, lost := range map[string]int{"the page": bufmgr.PageSize, "half of it": bufmgr.PageSize / 2} {
		t.Run(what, func(t *testing.T) {
			r, disk := openSimulated(t, recovery.Options{})
			name, at := pageOf(0).File.Name(), int(pageOf(0).Page)*bufmgr.PageSize
			old, err := disk.ReadFile(name)
			check(t, err)
			check(t, r.begin(1, 0).Commit()) // which writes the first pages, and evicts them
			data, err := disk.ReadFile(name)
			check(t, err)
			if copy(data[at:], old[at:at+lost]); lost < bufmgr.PageSize {
				data[at+lost]++ // so that the other half is surely not the old one's
			}
			check(t, disk.WriteFile(name, data))
			_, err = r.read(0)
			wantError(t, err, syscall.EIO)
			r.want(1)
		})
	}
}
