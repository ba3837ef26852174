package logmgr_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// damaged returns what a power cut leaves, with the record at lsn spoilt.
func damaged(t *testing.T, disk *simdisk.Disk, lsn logmgr.LSN) *simdisk.Disk {
	image := disk.Crash(0, simdisk.KeepAll)
	file, offset := place(lsn)
	check(t, image.FlipBit(file, 8*offset))
	return image
}

func TestTornTailIsCutAndStaleRecordsNeverReturn(t *testing.T) {
	j, disk := openSimulated(t, small)
	j.commit("kept")
	torn := j.note(nil, "torn")
	check(t, j.force(j.note(nil, "old1", "old2")))

	// Each new record is as long as the torn one, so a stale one lies just after it.
	for _, body := range []string{"new1", "new2"} {
		disk = damaged(t, disk, torn)
		j = open(t, disk.MountTemp(t), small)
		wantList(t, j.scan(0), "kept")
		torn = j.note(nil, body)
		check(t, j.force(torn))
		wantList(t, open(t, disk.Crash(0, simdisk.KeepAll).MountTemp(t), small).scan(0), "kept", body)

		// Not the record above, which a later one would vouch for.
		disk = damaged(t, disk, torn)
		j = open(t, disk.MountTemp(t), small)
		torn = j.note(nil, "torn")
		check(t, j.force(j.note(nil, "old3", "old4")))
	}
}

func TestDamageInTheMiddleIsRefused(t *testing.T) {
	j, disk := openSimulated(t, small)
	first := j.commit("a")
	j.note(nil, strings.Repeat("b", 2*segmentSize))
	middle := j.commit("c")
	j.commit("d")
	name, _ := place(first + segmentSize)
	missing, short := disk.Crash(0, simdisk.KeepAll), disk.Crash(0, simdisk.KeepAll)
	data, err := short.ReadFile(name)
	check(t, errors.Join(err, missing.DeleteFile(name), short.WriteFile(name, data[:len(data)/2])))
	for what, image := range map[string]*simdisk.Disk{
		"first record": damaged(t, disk, first), "later record": damaged(t, disk, middle),
		"missing segment": missing, "short segment": short,
	} {
		if _, err := openJournal(image.MountTemp(t), small); !errors.Is(err, logmgr.ErrCorrupt) {
			t.Errorf("%s: got %v, want ErrCorrupt", what, err)
		}
	}
	_, err = openJournal(disk.Crash(0, simdisk.KeepAll).MountTemp(t), logmgr.Options{Identity: 1})
	wantError(t, err, logmgr.ErrCorrupt)
}

func TestPowerCutAtAnyStepLeavesAPrefixWithEveryCommit(t *testing.T) {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	type cut struct {
		image     *simdisk.Disk
		committed int
	}
	var (
		mu        sync.Mutex
		cuts      []cut
		committed atomic.Int32
		bodies    []string
	)
	disk := simdisk.New()
	disk.Observe(func(op simdisk.Op) {
		if n := int(committed.Load()); op.Kind.Mutates() {
			mu.Lock()
			defer mu.Unlock()
			cuts = append(cuts, cut{disk.Crash(seed+uint64(op.Ordinal), simdisk.Random), n})
		}
	})
	dir := disk.MountTemp(t)
	for range 2 {
		j := open(t, dir, small)
		for range 3 {
			bodies = append(bodies, fmt.Sprint(len(bodies), strings.Repeat("a", 6000)))
			j.commit(bodies[len(bodies)-1])
			committed.Add(1)
		}
		j.close()
	}
	for _, cut := range cuts {
		j := open(t, cut.image.MountTemp(t), small)
		got := j.scan(0)
		wantList(t, got, bodies[:max(len(got), cut.committed)]...)
		j.close()
	}
}

func TestFailedSyncIsMadeGoodByTheNextGeneration(t *testing.T) {
	for _, failure := range []simdisk.Failure{simdisk.IOError, simdisk.SyncLosesData, simdisk.SyncRevertsData} {
		j, disk := openSimulated(t, small)
		disk.Inject(simdisk.Fault{Failure: failure, Match: isLogSync})
		var generation procmgr.Generation
		j.do(func(c *procmgr.Call) error { generation = c.Generation(); return nil })
		lsn := j.note(nil, "doubtful")
		wantError(t, j.force(lsn), syscall.EIO)
		if survived, err := j.Survived(t.Context(), generation, lsn); !survived || err != nil {
			t.Fatalf("%s: Survived = %t, %v", failure, survived, err)
		}
		wantList(t, open(t, disk.Crash(0, simdisk.DropAll).MountTemp(t), small).scan(0), "doubtful")
	}
}

func TestSurvivedAnswersForTheRecordsOwnGeneration(t *testing.T) {
	j, _ := openSimulated(t, small)
	var generations []procmgr.Generation
	var ends, lsns []logmgr.LSN
	for range 3 {
		lsns = append(lsns, j.note(nil, "a"))
		wantError(t, j.try(func(c *procmgr.Call) error {
			generations, ends = append(generations, c.Generation()), append(ends, j.End(c))
			c.Abandon(context.Canceled)
			return nil
		}), context.Canceled)
	}
	want := func(g procmgr.Generation, lsn logmgr.LSN, want bool) {
		t.Helper()
		if got, err := j.Survived(t.Context(), g, lsn); got != want || err != nil {
			t.Errorf("Survived(%d, %d) = %t, %v", g, lsn, got, err)
		}
	}
	for i, g := range generations {
		want(g, lsns[i], true)
		want(g, ends[i], false)
	}

	var current procmgr.Generation
	lsn := j.note(nil, "b")
	j.do(func(c *procmgr.Call) error { current = c.Generation(); return nil })
	if _, err := j.Survived(t.Context(), current, lsn); err == nil {
		t.Error("Survived answered for a generation that has not ended")
	}
	j.close()
	want(current, lsn, true)
}

func TestRecordsAreSavedFromARingOfAnySize(t *testing.T) {
	j, disk := openSimulated(t, small)
	image := disk.Crash(0, simdisk.DropAll)
	j.note(nil, "only", "in the ring")
	for _, size := range []logmgr.LSN{logmgr.RingSize / 4, logmgr.RingSize, 3 * logmgr.RingSize} {
		dir := image.Clone().MountTemp(t)
		check(t, logmgr.New(procmgr.New(dir, procmgr.Options{}), small).Mend(j.LeftRing(size)))
		wantList(t, open(t, dir, small).scan(0), "only", "in the ring")
	}
}

func TestALongLogNeedsFewDescriptors(t *testing.T) {
	j, disk := openSimulated(t, small)
	bodies := slices.Repeat([]string{strings.Repeat("a", segmentSize)}, 2*logmgr.MaxOpen)
	watch := func(disk *simdisk.Disk) *simdisk.Disk {
		disk.Observe(func(op simdisk.Op) {
			// The rest are the files that are being prepared, or are not synced yet.
			if n := len(disk.OpenFiles()); n > logmgr.MaxOpen+8 {
				t.Errorf("%d files are open at %v", n, op)
				disk.Observe(nil)
			}
		})
		return disk
	}
	watch(disk)
	for _, body := range bodies {
		j.commit(body)
	}
	wantList(t, open(t, watch(disk.Crash(0, simdisk.DropAll)).MountTemp(t), small).scan(0), bodies...)
}

// A generation that logs nothing leaves its segment for the next, which gives it a new header.
func TestHeaderThatAMendHasHalfWrittenDoesNotCount(t *testing.T) {
	var torn string
	tear := simdisk.Fault{Failure: simdisk.ShortWrite, Match: func(op simdisk.Op) bool {
		header := op.Offset == 0 && strings.HasPrefix(op.Path, "log.0")
		if header {
			torn = op.Path
		}
		return header
	}}
	loseHead := simdisk.Fault{Failure: simdisk.SyncLosesData, Match: func(op simdisk.Op) bool { return op.Path == "log.head" }}
	for name, faults := range map[string][]simdisk.Fault{"at once": {tear}, "after a lost head": {loseHead, tear}} {
		t.Run(name, func(t *testing.T) {
			j, disk := openSimulated(t, small)
			j.commit("kept")
			disk = disk.Crash(0, simdisk.KeepAll)
			open(t, disk.MountTemp(t), small)
			disk = disk.Crash(0, simdisk.KeepAll)
			dir := disk.MountTemp(t)
			for _, fault := range faults {
				disk.Inject(fault)
				if _, err := openJournal(dir, small); err == nil {
					t.Fatalf("%s is not reported", fault.Failure)
				}
			}
			disk = disk.Crash(0, simdisk.DropAll)
			check(t, disk.FlipBit(torn, 8*40)) // wherever the write has stopped
			wantList(t, open(t, disk.MountTemp(t), small).scan(0), "kept")
		})
	}
}
