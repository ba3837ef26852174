package logmgr_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

func TestCommitMakesEarlierRecordsDurable(t *testing.T) {
	j, disk := openSimulated(t, small)
	var chain logmgr.Chain
	first, second := j.note(&chain, "a"), j.note(&chain, "")
	j.commit("end")
	j.note(nil, "lost")

	j = open(t, disk.Crash(0, simdisk.DropAll).MountTemp(t), small)
	wantList(t, j.scan(0), "a", "", "end")
	r, err := j.read(second)
	check(t, err)
	if r.LSN != second || r.Type != noteType || r.Chain != first || r.Prev != first {
		t.Errorf("read %+v at %d, in the chain of %d", r, second, first)
	}
}

func TestUnrollUndoesOneChainOnceAndRollRepeatsHistory(t *testing.T) {
	j, _ := openSimulated(t, small)
	var chain, other logmgr.Chain
	savepoint := j.note(&chain, "a")
	j.note(&other, "x")
	j.note(&chain, "b", "c")
	j.do(func(c *procmgr.Call) error { return j.Unroll(c, &chain, savepoint) })
	j.note(&chain, "d")
	for range 2 {
		j.do(func(c *procmgr.Call) error { return j.Unroll(c, &chain, 0) })
	}
	wantList(t, j.effects, "-c", "-b", "-d", "-a")

	j.effects = nil
	j.do(func(c *procmgr.Call) error { return j.Roll(c, 0) })
	wantList(t, j.effects, "+a", "+x", "+b", "+c", "-c", "-b", "+d", "-d", "-a")
}

func TestCompensationIsNeverUndone(t *testing.T) {
	j, _ := openSimulated(t, small)
	var chain logmgr.Chain
	r, err := j.read(j.note(&chain, "a"))
	check(t, err)
	err = j.try(func(c *procmgr.Call) error { _, err := j.Compensate(c, &chain, r, noteType, r.Body); return err })
	wantError(t, err, errs.ErrInvalid)
}

func TestUnknownTypeIsAnError(t *testing.T) {
	j, _ := openSimulated(t, small)
	var chain logmgr.Chain
	j.note(&chain, "a")
	region := procmgr.New(j.region.Dir(), procmgr.Options{})
	stranger := logmgr.New(region, small)
	check(t, region.Open())
	for name, use := range map[string]func(*procmgr.Call) error{
		"Roll":   func(c *procmgr.Call) error { return stranger.Roll(c, 0) },
		"Unroll": func(c *procmgr.Call) error { return stranger.Unroll(c, &chain, 0) },
	} {
		if err := region.Do(t.Context(), use); err == nil || !strings.Contains(err.Error(), "type 256") {
			t.Errorf("%s: got %v, want an error that names the type", name, err)
		}
	}
	check(t, region.Close())
}

func TestMisuseIsRefused(t *testing.T) {
	j, _ := openSimulated(t, small)
	lsn := j.note(nil, strings.Repeat("a", 100))
	_, err := j.tryCommit(strings.Repeat("a", logmgr.MaxBody+1))
	wantError(t, err, errs.ErrTooLarge)
	for _, nowhere := range []logmgr.LSN{0, lsn + 1, lsn + 8, lsn + 1<<20} {
		_, err := j.read(nowhere)
		wantError(t, err, logmgr.ErrCorrupt)
	}
	err = j.try(func(c *procmgr.Call) error { _, err := j.Append(c, nil, markType+1, nil, logmgr.NoUndo); return err })
	wantError(t, err, errs.ErrInvalid)
	wantError(t, j.Register(noteType, logmgr.Handler{}), errs.ErrExists)
	for _, undoSize := range []int{-1000, logmgr.MaxBody + 1} {
		wantError(t, j.try(func(c *procmgr.Call) error {
			_, err := j.Append(c, new(logmgr.Chain), noteType, nil, undoSize)
			return err
		}), errs.ErrInvalid)
	}
	_, err = openJournal(t.TempDir(), logmgr.Options{SegmentSize: 20000})
	wantError(t, err, errs.ErrInvalid)
	wantList(t, j.scan(0), strings.Repeat("a", 100))
}

func TestRecordsCrossSegmentsAndTheEndOfTheRing(t *testing.T) {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	j, disk := openSimulated(t, logmgr.Options{SegmentSize: 128 << 10})
	var bodies []string
	var lsns []logmgr.LSN
	for total := 0; total < 2*logmgr.RingSize; {
		size := min(random.IntN(1<<random.IntN(21)), logmgr.MaxBody)
		body := strings.Repeat(fmt.Sprintf("%07d", len(bodies)), size/7+1)[:size]
		bodies, lsns, total = append(bodies, body), append(lsns, j.note(nil, body)), total+size
	}
	verify := func(j *journal) {
		wantList(t, j.scan(0), bodies...)
		j.do(func(c *procmgr.Call) error {
			reader := j.NewReader()
			for i, lsn := range slices.Backward(lsns) {
				if r, err := reader.Read(c, lsn); err != nil || string(r.Body) != bodies[i] {
					return errors.Join(fmt.Errorf("record %d reads wrongly", i), err)
				}
			}
			return nil
		})
	}
	verify(j)
	check(t, j.force(lsns[len(lsns)-1]))
	verify(open(t, disk.Crash(0, simdisk.DropAll).MountTemp(t), small))
}

func TestBookmarkIsDurableAndBoundsTrim(t *testing.T) {
	j, disk := openSimulated(t, small)
	early := j.note(nil, "early")
	j.note(nil, strings.Repeat("a", 3*segmentSize))
	mark := j.note(nil, "mark")
	j.do(func(c *procmgr.Call) error { return j.SetBookmark(c, mark) })
	wantError(t, j.try(func(c *procmgr.Call) error { return j.SetBookmark(c, early) }), errs.ErrInvalid)
	last := strings.Repeat("b", 3*segmentSize)
	j.commit(last)
	j.do(func(c *procmgr.Call) error { return j.Trim(c, j.End(c)) })

	j = open(t, disk.Crash(0, simdisk.KeepAll).MountTemp(t), small)
	var found logmgr.LSN
	j.do(func(c *procmgr.Call) error { found = j.Bookmark(c); return j.Trim(c, found) })
	wantList(t, j.scan(found), "mark", last)
	_, err := j.read(early)
	wantError(t, err, logmgr.ErrTrimmed)
}

func TestTrimmedSegmentsAreRecycledWithoutTheirRecords(t *testing.T) {
	j, disk := openSimulated(t, small)
	renames := make(chan struct{}, 1000)
	disk.Observe(func(op simdisk.Op) {
		if op.Kind == simdisk.Rename {
			renames <- struct{}{}
		}
	})
	// Records of one size lie at the same offsets in every use of a file.
	body := strings.Repeat("a", 1024-32)
	var mark logmgr.LSN
	for range 30 {
		mark = j.note(nil, slices.Repeat([]string{body}, 15)...)
		j.do(func(c *procmgr.Call) error { return errors.Join(j.SetBookmark(c, mark), j.Trim(c, mark)) })
		if files := disk.Files(); len(files) > 10 {
			t.Fatalf("the log has grown to %v", files)
		}
	}
	if len(renames) < 20 {
		t.Errorf("%d segments were recycled", len(renames))
	}
	wantList(t, open(t, disk.Crash(0, simdisk.KeepAll).MountTemp(t), small).scan(mark), body)
}

func TestReservedRoomLetsARollbackFinish(t *testing.T) {
	j, disk := openSimulated(t, small)
	var chain logmgr.Chain
	body := strings.Repeat("a", 500)
	j.note(&chain, slices.Repeat([]string{body}, 100)...)
	disk.SetCapacity(0)
	notes := 100
	wantError(t, j.try(func(c *procmgr.Call) error {
		for ; ; notes++ {
			if _, err := j.Append(c, &chain, noteType, []byte(body), len(body)); err != nil {
				return err
			}
		}
	}), syscall.ENOSPC)
	wantError(t, j.try(func(c *procmgr.Call) error {
		for {
			if _, err := j.Finish(c, nil, markType, nil); err != nil {
				return err
			}
		}
	}), syscall.ENOSPC)

	j.do(func(c *procmgr.Call) error {
		if err := j.Unroll(c, &chain, 0); err != nil {
			return err
		}
		_, err := j.Commit(c, &chain, markType, nil)
		return err
	})
	if len(j.effects) != notes || chain.Reserved != 0 {
		t.Errorf("undid %d of %d records, and kept %d bytes reserved", len(j.effects), notes, chain.Reserved)
	}
	disk.SetCapacity(simdisk.Unlimited)
	j.note(nil, body)
}
