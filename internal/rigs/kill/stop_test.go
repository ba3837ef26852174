package kill

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/proctest"
)

const (
	// brief is the life of a context that is meant to end.
	brief = 100 * time.Millisecond
	// notice is several rounds of the search for the dead.
	notice = 250 * time.Millisecond
	// stall is longer than it takes for a process to count as stopped.
	stall = 600 * time.Millisecond
)

// addInVain checks that a write waits until its context ends, and returns its error.
func (w *witness) addInVain(key string, limit time.Duration) error {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), limit)
	defer cancel()
	err := w.add(ctx, key)
	if !errors.Is(err, context.DeadlineExceeded) {
		w.t.Fatalf("got %v, want the context's error", err)
	}
	return err
}

func (p *puppet) blame() string { return fmt.Sprintf("(pid %d) is stopped", p.pid) }

func TestProcessStoppedOutsideTheGateKeepsItsTransaction(t *testing.T) {
	t.Parallel()
	outsideTheGate(t, func() bool {
		dir := t.TempDir()
		w := newWitness(t, dir)
		p := newPuppet(t, plainBuild(t), dir, "open", "hold theirs")
		p.Signal(syscall.SIGSTOP)
		p.awaitStop()
		if err := w.addInVain("theirs", stall); strings.Contains(err.Error(), p.blame()) {
			p.Kill()
			return false
		}
		check(t, w.add(t.Context(), "ours"))
		check(t, w.Checkpoint(t.Context()))
		p.Signal(syscall.SIGCONT)
		p.do("commit", "close")
		w.sees("theirs", 1)
		if n := w.rebuilds(); n != 0 {
			t.Errorf("there were %d rebuilds", n)
		}
		return true
	})
}

func TestProcessStoppedInsideTheGateIsNamedAndWaitedFor(t *testing.T) {
	launch := failpointBuild(t)
	t.Parallel()
	// At the one it holds a latch, and at the other a sync that committers wait for.
	for _, point := range []failpoint.Name{failpoint.LogAppend, failpoint.LeaderWritten} {
		t.Run(string(point), func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			w := newWitness(t, dir)
			p := newPuppet(t, launch, dir, "open")
			p.stopAt(point, "add theirs")
			// A commit whose outcome is unknown is in the buffer, which nothing here loses.
			buffered := 0
			proctest.Await(t, "an error that names the process", func() bool {
				err := w.addInVain("ours", brief)
				if errors.Is(err, libtp.ErrCommitUnknown) {
					buffered++
				}
				return strings.Contains(err.Error(), p.blame())
			})
			p.Signal(syscall.SIGCONT)
			p.Expect(done)
			w.sees("theirs", 1)
			w.sees("ours", buffered)
			p.do("add ours", "close")
		})
	}
}

func TestRebuildWaitsForProcessStoppedInsideTheGate(t *testing.T) {
	launch, dir := failpointBuild(t), t.TempDir()
	t.Parallel()
	w := newWitness(t, dir)
	stopped, victim := newPuppet(t, launch, dir, "open"), newPuppet(t, launch, dir, "open")
	stopped.stopAt(failpoint.CommitAppended, "add theirs")
	victim.dieAt(failpoint.LogAppend, "lost")
	proctest.Await(t, "an error that names the process", func() bool {
		return strings.Contains(w.addInVain("ours", brief).Error(), stopped.blame())
	})
	stopped.Signal(syscall.SIGCONT)
	stopped.Expect(done)
	w.sees("theirs", 1)
	w.sees("ours", 0)
	w.sees("lost", 0)
}
