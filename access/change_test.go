package access

import (
	"bytes"
	"errors"
	"testing"

	"pgregory.net/rapid"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/logmgr"
)

func logged(ch change) *logmgr.Record {
	return &logmgr.Record{LSN: 1 << 20, Type: changeType, Body: ch.encode(nil)}
}

// Actions log only the bytes that differ, so redo must repeat even the unused ones.
func TestALoggedChangeIsRedoneExactlyAndCanBeReverted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := newModelPage()
		t.Repeat(map[string]func(*rapid.T){"change": func(t *rapid.T) {
			ch, after := m.drawChange(t)
			before, replica := record{flags: absentFlag}, m.Page
			if !ch.inserts() {
				before = m.entries[ch.slot].record
			}
			var read change
			if err := read.decode(logged(ch)); err != nil || !read.suits(&replica) {
				t.Fatalf("%+v came back as %+v, %v", ch, read, err)
			}
			if read.page != ch.page || read.pageLSN != ch.pageLSN || read.table != ch.table {
				t.Fatalf("%+v came back as %+v", ch, read)
			}
			m.apply(ch, after)
			if read.applyTo(&replica, after.version); replica != m.Page {
				t.Fatalf("redoing %+v left other bytes", ch)
			}
			r := replica.record(ch.slot)
			r.stored = bytes.Clone(r.stored)
			if r, ok := read.revert(r); !ok || !sameRecord(r, before) {
				t.Fatalf("reverting gave %+v, want %+v", r, before)
			}
		}})
	})
}

func TestAnUpdateLogsOnlyTheBytesThatDiffer(t *testing.T) {
	old := bytes.Repeat([]byte("0123456789"), 10)
	for at := range old {
		updated := bytes.Clone(old)
		updated[at] = '!'
		if offset, before, after := new(change).diff(old, updated); offset != at || len(before) != 1 || string(after) != "!" {
			t.Fatalf("a change at %d is logged as %q for %q at %d", at, after, before, offset)
		}
	}
}

func TestADamagedChangeIsRefusedOrHarmless(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := newModelPage()
		t.Repeat(m.steps())
		ch, _ := m.drawChange(t)
		whole := logged(ch)
		for at := range min(len(whole.Body), changeHeader+versionSize+2) {
			cut, flipped := *whole, *logged(ch)
			cut.Body = cut.Body[:at]
			flipped.Body[at] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
			for _, r := range []*logmgr.Record{&cut, &flipped} {
				var read change
				p := m.Page
				if err := read.decode(r); err == nil && read.suits(&p) {
					read.applyTo(&p, version{})
				} else if err != nil && !errors.Is(err, errs.ErrCorrupt) {
					t.Fatal(err)
				}
				if flaw := p.flaw(); flaw != "" {
					t.Fatalf("damage at byte %d of the record has spread to the page: %s", at, flaw)
				}
			}
		}
	})
}
