package logmgr_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// holdSync forces a record, and runs during with that sync under way.
func holdSync(j *journal, disk *simdisk.Disk, during func(forced logmgr.LSN)) {
	j.t.Helper()
	begun, release, done := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	hold := sync.OnceFunc(func() { close(begun); <-release })
	disk.Observe(func(op simdisk.Op) {
		if isLogSync(op) {
			hold()
		}
	})
	lsn := j.note(nil, "held")
	go func() { done <- j.force(lsn) }()
	<-begun
	func() {
		defer close(release)
		during(lsn)
	}()
	check(j.t, <-done)
}

// arrive starts a committer, and returns once it has joined the group.
func (j *journal) arrive(commit func(*procmgr.Call) error) <-chan error {
	j.t.Helper()
	before, done := j.Arrivals(), make(chan error, 1)
	go func() { done <- j.try(commit) }()
	proctest.Await(j.t, "the committer", func() bool { return j.Arrivals() > before })
	return done
}

func (j *journal) arriveWith(body string) <-chan error {
	j.t.Helper()
	return j.arrive(func(c *procmgr.Call) error { _, err := j.Commit(c, nil, markType, []byte(body)); return err })
}

// commitAtOnce fails if the commit sleeps, since its context has ended.
func (j *journal) commitAtOnce(body string) error {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return j.region.Do(ctx, func(c *procmgr.Call) error { _, err := j.Commit(c, nil, markType, []byte(body)); return err })
}

// gather has four committers share a sync, so that the next round expects four.
func gather(j *journal, disk *simdisk.Disk) {
	j.t.Helper()
	before := j.stats()
	var group []<-chan error
	holdSync(j, disk, func(logmgr.LSN) {
		for range 4 {
			group = append(group, j.arriveWith(""))
		}
	})
	for _, done := range group {
		check(j.t, <-done)
	}
	// The forced sync, and one for the group.
	if after := j.stats(); after.Syncs-before.Syncs != 2 || after.Commits-before.Commits != 4 {
		j.t.Fatalf("the counts went from %+v to %+v", before, after)
	}
}

func TestEachThresholdEndsTheWait(t *testing.T) {
	for name, test := range map[string]struct {
		limits  logmgr.GroupCommit
		waiters int // before the committer that meets the threshold
		size    int // of its record
	}{
		"everyone is waiting": {logmgr.GroupCommit{}, 3, 0},
		"a share is waiting":  {logmgr.GroupCommit{WaitingShare: 0.5}, 1, 0},
		"too few are active":  {logmgr.GroupCommit{MinActive: 5}, 0, 0},
		"enough are active":   {logmgr.GroupCommit{MinActive: 4}, 3, 0},
		"enough is unsynced":  {logmgr.GroupCommit{Bytes: 1000}, 1, 1000},
	} {
		t.Run(name, func(t *testing.T) {
			test.limits.MaxDelay = time.Hour
			j, disk := openSimulated(t, logmgr.Options{GroupCommit: test.limits})
			gather(j, disk)
			before := j.stats().Syncs
			// One who gives up still counts as waiting, and shows that it had to.
			for range test.waiters {
				wantError(t, j.commitAtOnce(""), context.Canceled)
			}
			check(t, j.commitAtOnce(strings.Repeat("a", test.size)))
			if syncs := j.stats().Syncs - before; syncs != 1 {
				t.Errorf("%d syncs for the group", syncs)
			}
		})
	}
}

func TestMaxDelayEndsTheWait(t *testing.T) {
	const delay = 20 * time.Millisecond
	j, disk := openSimulated(t, logmgr.Options{GroupCommit: logmgr.GroupCommit{MaxDelay: delay}})
	gather(j, disk)
	began := time.Now()
	j.commit("")
	if waited := time.Since(began); waited < delay {
		t.Errorf("waited only %v for the group", waited)
	}
	check(t, j.commitAtOnce("the others are not expected again"))
}

func TestLoneCommitterNeverWaits(t *testing.T) {
	j, _ := openSimulated(t, logmgr.Options{})
	for range 100 {
		check(t, j.commitAtOnce(""))
	}
	if s := j.stats(); s.Syncs != 100 || s.Commits != 100 {
		t.Errorf("%+v after 100 commits", s)
	}
}

func TestLoneCommitterNeverWaitsAfterAForce(t *testing.T) {
	j, disk := openSimulated(t, logmgr.Options{})
	var done <-chan error
	holdSync(j, disk, func(forced logmgr.LSN) {
		done = j.arrive(func(c *procmgr.Call) error { return j.Await(c, forced) })
	})
	check(t, <-done)
	for range 3 {
		check(t, j.commitAtOnce(""))
	}
}
