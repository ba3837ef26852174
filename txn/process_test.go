package txn_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// The leaver has one transaction in each state when it is killed or closes.
var leaverRole = proctest.Register("leaver", func(args []string) error {
	y, err := openTally(args[0], txn.Options{NoSync: true})
	if err != nil {
		return err
	}
	var works [3]*work
	for i := range works {
		if works[i], err = y.tryBegin(); err != nil {
			return err
		}
	}
	prepared, running, committed := works[0], works[1], works[2]
	if err := errors.Join(
		prepared.tryAdd(0, 1), prepared.Prepare("id"),
		running.tryAdd(1, 1), running.Do(func(c *procmgr.Call) error { running.Snapshot(c); return nil }),
		committed.tryAdd(2, 1), committed.Commit(),
	); err != nil {
		return err
	}
	proctest.Say("ready")
	<-proctest.Orders()
	return errors.Join(y.region.Close(), expect(running.Commit(), procmgr.ErrClosed))
})

func expect(got, want error) error {
	if errors.Is(got, want) {
		return nil
	}
	return errors.Join(fmt.Errorf("the error is not: %w", want), got)
}

func TestRunningTransactionsEndWithTheirProcess(t *testing.T) {
	for _, end := range []string{"kill", "close", "kill the last"} {
		t.Run(end, func(t *testing.T) {
			dir := t.TempDir()
			child := proctest.Start(t, leaverRole, dir)
			child.Expect("ready")
			if end == "kill the last" {
				child.Kill()
			}
			y := open(t, dir, txn.Options{})
			if end == "close" {
				child.Send("close")
				check(t, child.Wait())
			}
			child.Kill()
			// The kill may have caught a background task inside the gate.
			check(t, y.update(func(w *work) error { return w.tryAdd(1, 10) }))
			y.want(values{1, 10, 1})
			if stats := y.stats(); stats != (txn.Stats{Writers: 1, Prepared: 1}) || !y.locked(0) {
				t.Fatalf("%+v; the prepared cell is locked: %t", stats, y.locked(0))
			}
			check(t, y.Resolve(t.Context(), "id", false))
			y.want(values{0, 10, 1})
			y.wantIdle()
		})
	}
}

func (y *tally) update(fn func(*work) error) error {
	for {
		w, err := y.tryBegin()
		if err == nil {
			if err = fn(w); err == nil {
				err = w.Commit()
			} else {
				err = errors.Join(err, w.Abort())
			}
		}
		if w.hurry(); !errs.Retryable(err) {
			return err
		}
	}
}

const transfers = 100

// A mover takes its two locks in either order, so it meets deadlocks.
var moverRole = proctest.Register("mover", func(args []string) error {
	seed, err := strconv.ParseUint(args[1], 10, 64)
	if err != nil {
		return err
	}
	y, err := openTally(args[0], txn.Options{NoSync: seed%2 == 0})
	if err != nil {
		return err
	}
	proctest.Say("ready")
	<-proctest.Orders()
	random := rand.New(rand.NewPCG(seed, 0))
	for i := 0; i < transfers && err == nil; i++ {
		var id txn.ID
		err = y.update(func(w *work) error {
			for _, cell := range random.Perm(2) {
				if err := w.tryAdd(byte(cell), int8(2*cell-1)); err != nil {
					return err
				}
			}
			return w.Do(func(c *procmgr.Call) error { id = w.ID(c); return nil })
		})
		err = errors.Join(err, y.update(func(w *work) error {
			return w.Do(func(c *procmgr.Call) error {
				if !w.Snapshot(c).Sees(id) {
					return errors.New("a commit has returned and is not visible")
				}
				return nil
			})
		}))
	}
	return errors.Join(err, y.region.Close())
})

func TestDurableAndNoSyncProcessesCommitEachTransferOnce(t *testing.T) {
	seed := rand.Uint64() / 2
	t.Logf("seed %d", seed)
	y := open(t, t.TempDir(), txn.Options{})
	var movers [4]*proctest.Child
	for i := range movers {
		movers[i] = proctest.Start(t, moverRole, y.region.Dir(), fmt.Sprint(seed+uint64(i)))
		movers[i].Expect("ready")
	}
	for _, mover := range movers {
		mover.Send("go")
	}
	for _, mover := range movers {
		check(t, mover.Wait())
	}
	total := int64(len(movers) * transfers)
	y.want(values{-total, total})
	y.wantIdle()
}
