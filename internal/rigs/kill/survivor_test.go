package kill

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/proctest"
)

func TestDeathOutsideTheGateGoesUnnoticed(t *testing.T) {
	t.Parallel()
	outsideTheGate(t, func() bool {
		dir := t.TempDir()
		w := newWitness(t, dir)
		check(t, w.add(t.Context(), "theirs"))
		writer, reader := envtest.Begin(t, w.Env), envtest.Begin(t, w.Env, libtp.ReadOnly())
		check(t, add(writer, w.table, "ours"))
		victim := newPuppet(t, plainBuild(t), dir, "open", "hold theirs")

		waiter := make(chan error, 1)
		go func() { waiter <- w.add(t.Context(), "theirs") }()
		victim.Kill()
		check(t, <-waiter)
		w.sees("theirs", 2)
		if w.rebuilds() > 0 {
			return false
		}
		if value, err := w.table.Get(reader, []byte("theirs")); err != nil || len(value) != 1 {
			t.Errorf("a snapshot from before the death reads %q, %v", value, err)
		}
		check(t, errors.Join(writer.Commit(), reader.Commit()))
		w.sees("ours", 1)
		return true
	})
}

func TestDeadReaderLosesItsSnapshot(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	w := newWitness(t, dir)
	reader := newPuppet(t, plainBuild(t), dir, "open read-only", "snapshot")
	if n := w.stats().Transactions.Snapshots; n != 1 {
		t.Fatalf("there are %d snapshots, want 1", n)
	}
	reader.Kill()
	proctest.Await(t, "the snapshot to go", func() bool { return w.stats().Transactions.Snapshots == 0 })
}

func TestDeathInsideTheGateRestartsOpenTransactions(t *testing.T) {
	launch, dir := failpointBuild(t), t.TempDir()
	t.Parallel()
	w := newWitness(t, dir)
	tx := envtest.Begin(t, w.Env)
	check(t, add(tx, w.table, "ours"))
	newPuppet(t, launch, dir, "open").dieAt(failpoint.LogAppend, "theirs")
	w.sees("theirs", 0)
	if err := tx.Commit(); !errors.Is(err, libtp.ErrRestarted) {
		t.Errorf("Commit returned %v, want ErrRestarted", err)
	}
	w.sees("ours", 0)
	if n := w.rebuilds(); n != 1 {
		t.Errorf("one death caused %d rebuilds", n)
	}
}

func TestPreparedTransactionOutlivesItsProcessAndRebuilds(t *testing.T) {
	launch, dir := failpointBuild(t), t.TempDir()
	t.Parallel()
	w := newWitness(t, dir)
	newPuppet(t, launch, dir, "open", "hold promised", "prepare id").dieAt(failpoint.LogAppend, "other")
	w.sees("other", 0)
	_ = w.addInVain("promised", brief)
	check(t, w.CommitPrepared(t.Context(), "id"))
	w.sees("promised", 1)
}

// A coordinator forgets a transaction when it is told that there is none.
func TestPreparedTransactionIsNotGoneWhileItMayComeBack(t *testing.T) {
	launch, dir := failpointBuild(t), t.TempDir()
	t.Parallel()
	w := newWitness(t, dir)
	resolver := newPuppet(t, launch, dir, "open", "hold promised", "prepare id")
	resolver.stopAt(failpoint.Rollback, "rollback-prepared id")
	ctx, cancel := context.WithTimeout(t.Context(), brief)
	defer cancel()
	if ids, err := w.Prepared(ctx); err == nil && len(ids) != 1 {
		t.Errorf("Prepared returned %q while another process had only begun to resolve it", ids)
	}
	if err := w.RollbackPrepared(ctx, "id"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("RollbackPrepared returned %v, and did not wait for the other process", err)
	}
	resolver.Kill()
	check(t, w.RollbackPrepared(t.Context(), "id"))
	w.sees("promised", 0)
}

// A drowsy context holds a goroutine that is going to sleep on a signal, and so has left
// the gate, as if the scheduler had forgotten it.
type drowsy struct {
	context.Context
	fallAsleep func()
	wake       chan struct{}
}

func (d drowsy) Done() <-chan struct{} {
	if pc, _, _, ok := runtime.Caller(1); ok && strings.Contains(runtime.FuncForPC(pc).Name(), "(*Signal)") {
		d.fallAsleep()
		<-d.wake
	}
	return d.Context.Done()
}

func TestCommitterLearnsItsOutcomeAfterRebuilds(t *testing.T) {
	launch := failpointBuild(t)
	t.Parallel()
	for _, rebuilds := range []uint64{1, 4} {
		t.Run(fmt.Sprint(rebuilds), func(t *testing.T) {
			dir := t.TempDir()
			w := newWitness(t, dir)
			// The leader has written its group, so the next commit is only in the ring.
			leader := newPuppet(t, launch, dir, "open")
			leader.stopAt(failpoint.LeaderWritten, "add leader")
			asleep, outcome := make(chan struct{}), make(chan error, 1)
			ctx := drowsy{t.Context(), sync.OnceFunc(func() { close(asleep) }), make(chan struct{})}
			go func() { outcome <- w.add(ctx, "waiter") }()
			select {
			case <-asleep:
			case err := <-outcome:
				t.Fatalf("Update returned %v while the leader was stopped", err)
			}
			leader.Kill()
			for n := uint64(1); n <= rebuilds; n++ {
				if n > 1 {
					newPuppet(t, launch, dir, "open").dieAt(failpoint.LogAppend, "other")
				}
				proctest.Await(t, "a rebuild", func() bool { return w.rebuilds() >= n })
			}
			close(ctx.wake)
			check(t, <-outcome)
			w.sees("waiter", 1)
		})
	}
}

func TestOnlyProcessThatHasTheMethodRecovers(t *testing.T) {
	launch := failpointBuild(t)
	t.Parallel()
	method := exotic{libtp.BTree()}
	// rescue opens the directory with the method, and finds the victim's work undone.
	rescue := func(t *testing.T, dir string) {
		env := envtest.Open(t, dir, &libtp.Options{Methods: []access.Method{method}, LockTimeout: patience})
		(&witness{env, t, envtest.Table(t, env, tableName, method)}).sees("key", 1)
	}
	begin := func(t *testing.T) (dir string, victim *puppet) {
		dir = t.TempDir()
		return dir, newPuppet(t, launch, dir, "open exotic", "add key", "hold key")
	}
	join := func(t *testing.T, dir string) *witness {
		env, err := libtp.Open(dir, nil)
		check(t, err)
		return &witness{env, t, envtest.Table(t, env, "plain", libtp.BTree())}
	}

	t.Run("first opener", func(t *testing.T) {
		dir, victim := begin(t)
		victim.Kill()
		_, err := libtp.Open(dir, nil)
		wantError(t, err, `"exotic"`)
		rescue(t, dir)
	})
	t.Run("death outside the gate", func(t *testing.T) {
		outsideTheGate(t, func() bool {
			dir, victim := begin(t)
			lacking := join(t, dir)
			victim.Kill()
			ctx, cancel := context.WithTimeout(t.Context(), notice)
			defer cancel()
			var err error
			for err == nil {
				err = lacking.add(ctx, "key")
			}
			rescue(t, dir)
			check(t, lacking.add(t.Context(), "key"))
			check(t, lacking.Close())
			return errors.Is(err, context.DeadlineExceeded)
		})
	})
	t.Run("death inside the gate", func(t *testing.T) {
		dir, victim := begin(t)
		lacking := join(t, dir)
		victim.dieAt(failpoint.LogAppend, "other")
		wantError(t, lacking.add(t.Context(), "key"), `"exotic"`)
		rescue(t, dir)
		check(t, lacking.add(t.Context(), "key"))
		lacking.sees("key", 1)
		check(t, lacking.Close())
	})
}
