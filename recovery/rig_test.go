package recovery_test

import (
	"context"
	"testing"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

func TestMain(m *testing.M) { proctest.Main(m) }

var check, wantError = proctest.Check, proctest.WantError

// A rig is the example's board, with failures that end the test.
type rig struct {
	*board
	t testing.TB
}

func open(t testing.TB, dir string, opts recovery.Options, adjust ...func(*board)) rig {
	t.Helper()
	b, err := newBoard(dir, opts)
	check(t, err)
	for _, fn := range adjust {
		fn(b)
	}
	check(t, b.region.Open())
	r := rig{b, t}
	t.Cleanup(r.close)
	return r
}

func openSimulated(t testing.TB, opts recovery.Options, adjust ...func(*board)) (rig, *simdisk.Disk) {
	t.Helper()
	disk := simdisk.New()
	return open(t, disk.MountTemp(t), opts, adjust...), disk
}

func afterPowerCut(t testing.TB, disk *simdisk.Disk, adjust ...func(*board)) rig {
	t.Helper()
	return open(t, disk.Crash(0, simdisk.DropAll).MountTemp(t), recovery.Options{}, adjust...)
}

func (r rig) close() { check(r.t, r.region.Close()) }

func (r rig) do(fn func(*procmgr.Call) error) {
	r.t.Helper()
	check(r.t, r.region.Do(r.t.Context(), fn))
}

// raise begins a transaction that adds to every counter, in records that are
// longer by padding. There are more counters than frames, so pages are stolen.
func (b *board) raise(by byte, padding int) (*txn.Txn, error) {
	t := b.txns.NewTxn()
	err := t.Begin(context.Background(), nil)
	for counter := byte(0); counter < counters && err == nil; counter++ {
		err = b.add(t, append([]byte{counter, by}, make([]byte, padding)...)...)
	}
	return t, err
}

func (r rig) begin(by byte, padding int) *txn.Txn {
	r.t.Helper()
	t, err := r.raise(by, padding)
	check(r.t, err)
	r.t.Cleanup(func() { _ = t.Abort() }) // most have ended
	return t
}

// level returns the value that all counters must share.
func (r rig) level() byte {
	r.t.Helper()
	var values [counters]byte
	for counter := range values {
		var err error
		values[counter], err = r.read(byte(counter))
		check(r.t, err)
		if values[counter] != values[0] {
			r.t.Fatalf("the counters differ: %v", values[:counter+1])
		}
	}
	return values[0]
}

func (r rig) want(want byte) {
	r.t.Helper()
	if got := r.level(); got != want {
		r.t.Fatalf("the counters are at %d, want %d", got, want)
	}
}

func (r rig) stats() (s recovery.Stats) {
	r.do(func(c *procmgr.Call) error { s = r.recovery.Stats(c); return nil })
	return s
}
