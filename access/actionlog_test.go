package access

import (
	"errors"
	"testing"

	"pgregory.net/rapid"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/logmgr"
)

func TestTheRunsBetweenTwoPagesTurnOneIntoTheOther(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var p Page
		p.Reset(Raw, 0)
		t.Repeat(map[string]func(*rapid.T){"edit": func(t *rapid.T) {
			draft, changed := p, 0
			for range rapid.IntRange(0, 8).Draw(t, "stretches") {
				from := rapid.IntRange(atKind+1, pageSize-1).Draw(t, "from")
				to := rapid.IntRange(from+1, pageSize).Draw(t, "to")
				for at, stride := from, rapid.IntRange(1, 70).Draw(t, "stride"); at < to; at += stride {
					draft[at]++
				}
				changed += to - from + runHeader + 8 // runs are of whole words
			}
			runs := appendRuns(nil, &p, &draft, pageSize)
			if !(patch{runs: runs}).applyTo(&p) || p != draft {
				t.Fatal("the runs did not make the draft")
			}
			if len(runs) > min(2*changed+64*8, pageSize+64) || changed == 0 && len(runs) != 0 {
				t.Fatalf("changes within %d bytes took %d", changed, len(runs))
			}
		}})
	})
}

func TestAnActionsRecordGivesBackItsPagesOrIsCorrupt(t *testing.T) {
	var drafts [2]Page
	drafts[0].Reset(Index, 1)
	drafts[0].InsertChild(0, []byte("separator"), 5)
	drafts[1].Reset(Leaf, 0)
	drafts[1].SetFence([]byte("fence"))
	body := appendAction(nil, 7, []edit{{no: 4, draft: &drafts[0], format: true}, {no: 5, draft: &drafts[1], format: true}})
	for length := range len(body) + 1 {
		redone := 0
		err := eachPatch(&logmgr.Record{Body: body[:length]}, func(got patch) error {
			var p Page
			if got.page != (bufmgr.PageID{File: 7, Page: PageNo(4 + redone)}) || !got.applyTo(&p) || p != drafts[redone] {
				t.Fatalf("patch %d is %+v", redone, got)
			}
			redone++
			return nil
		})
		if whole := err == nil && redone == len(drafts); whole != (length == len(body)) || err != nil && !errors.Is(err, errs.ErrCorrupt) {
			t.Fatalf("%d of %d bytes gave %d pages, %v", length, len(body), redone, err)
		}
	}
}

func TestAPatchCannotReachOutsideThePagesBody(t *testing.T) {
	run := func(at, length, given int) []byte {
		return append(le.AppendUint16(le.AppendUint16(nil, uint16(at)), uint16(length)), make([]byte, given)...)
	}
	for name, runs := range map[string][]byte{
		"half a header":      {1, 2},
		"the cache's header": run(atKind-1, 1, 1),
		"past the end":       run(pageSize-1, 2, 2),
		"too few bytes":      run(100, 8, 7),
		"an impossible page": run(atHeap, 2, 2),
	} {
		var p Page
		if p.Reset(Leaf, 0); (patch{runs: runs}).applyTo(&p) {
			t.Errorf("%s was accepted", name)
		}
	}
}
