package kill

import (
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/failpoint"
)

// failpoints reads the names from their source, so that none can be left out.
func failpoints(t *testing.T) (names []failpoint.Name) {
	file, err := parser.ParseFile(token.NewFileSet(), "../../failpoint/names.go", nil, 0)
	check(t, err)
	for node := range ast.Preorder(file) {
		if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
			name, err := strconv.Unquote(literal.Value)
			check(t, err)
			names = append(names, failpoint.Name(name))
		}
	}
	return names
}

// An approach leads a worker to a point where it kills itself, and returns that worker.
type approach func(*rig, failpoint.Name) *worker

// approaches are for the points that ordinary work does not reach.
var approaches = map[failpoint.Name]approach{
	failpoint.OpenLocked:      (*rig).inOpen,
	failpoint.OpenSalvaged:    (*rig).inFirstOpen,
	failpoint.OpenMapped:      (*rig).inFirstOpen,
	failpoint.CloseLeft:       (*rig).inClose,
	failpoint.CloseStopped:    (*rig).inLastClose,
	failpoint.RebuildSalvaged: (*rig).inRebuild,
	failpoint.RebuildCleared:  (*rig).inRebuild,
	failpoint.LogCut:          (*rig).inRebuild,
	failpoint.Redo:            (*rig).inRebuild,
	failpoint.Backup:          (*rig).inCopies,
	failpoint.Reap:            (*rig).inReap,
}

func (r *rig) arm(seat int, point failpoint.Name, nth int) *worker {
	w := r.workers[seat]
	r.doom(w)
	r.order(w, killAt(point, nth).String(), saysArmed)
	return w
}

func (r *rig) atWork(point failpoint.Name) *worker {
	return r.arm(r.anySeat(), point, 1+r.rand.IntN(3))
}

func (r *rig) inOpen(point failpoint.Name) *worker {
	r.retire(r.workers[0])
	return r.start(0, killAt(point, 1))
}

func (r *rig) inFirstOpen(point failpoint.Name) *worker {
	r.kill(r.workers...)
	return r.start(0, killAt(point, 1))
}

func (r *rig) inClose(point failpoint.Name) *worker {
	w := r.arm(0, point, 1)
	w.Send(orderClose)
	return w
}

func (r *rig) inLastClose(point failpoint.Name) *worker {
	r.retire(r.others(0)...)
	return r.inClose(point)
}

// inCopies kills one worker in a backup and one in a salvage. It makes the environment,
// for a while, too large to be copied in one batch.
func (r *rig) inCopies(point failpoint.Name) *worker {
	env, err := libtp.Open(r.job.Dir, r.job.options())
	check(r.t, err)
	defer func() { check(r.t, env.Close()) }()
	r.retire(r.workers[0])
	ballast := envtest.Table(r.t, env, "ballast", libtp.BTree())
	for n := range uint64(5) {
		envtest.Update(r.t, env, func(tx *libtp.Tx) error { return ballast.Put(tx, libtp.RecordKey(n), make([]byte, 1<<20)) })
	}
	r.job.Only = backup
	r.awaitTrap(r.start(0, killAt(point, 1)), point)
	r.job.Only = salvage
	w := r.start(0, killAt(point, 1))
	r.await("a salvage", func() bool { return w.gone })
	r.job.Only = ""
	envtest.Update(r.t, env, func(tx *libtp.Tx) error { return tx.DropTable("ballast") })
	return w
}

// inRepair has others die until the worker in seat 0 is the one to clear up.
func (r *rig) inRepair(point failpoint.Name, nth int, die func(seat int)) *worker {
	w := r.arm(0, point, nth)
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		die(1)
		r.mu.Lock()
		goal := r.oracle.commits() + 2*clients
		r.mu.Unlock()
		r.await("a repair", func() bool { return w.gone || r.oracle.commits() >= goal })
		if r.holds(func() bool { return w.gone }) {
			break
		}
		r.start(1, trap{})
	}
	return w
}

func (r *rig) inRebuild(point failpoint.Name) *worker {
	nth := 1
	if point == failpoint.Redo {
		nth += r.rand.IntN(50)
	}
	return r.inRepair(point, nth, func(seat int) { r.awaitTrap(r.arm(seat, failpoint.LogAppend, 1), failpoint.LogAppend) })
}

func (r *rig) inReap(point failpoint.Name) *worker {
	return r.inRepair(point, 1, func(seat int) {
		r.order(r.workers[seat], orderIdle, saysIdle)
		r.kill(r.workers[seat])
	})
}

// awaitTrap waits for a worker to die of a SIGKILL that the rig has not sent.
func (r *rig) awaitTrap(w *worker, point failpoint.Name) {
	r.t.Helper()
	r.await("a death at "+string(point), func() bool { return w.gone })
	if !killed(w.Wait()) {
		r.t.Fatalf("the worker ended without reaching %s", point)
	}
	r.kills++
}

func TestDeathAtEveryFailpointLosesNothing(t *testing.T) {
	launch, points := failpointBuild(t), failpoints(t)
	t.Parallel()
	for point := range approaches {
		if !slices.Contains(points, point) {
			t.Fatalf("%s is missing from the list %q", point, points)
		}
	}
	r := newRig(t, launch)
	r.fill()
	r.awaitCommits(clients * window)
	for _, point := range points {
		lead := approaches[point]
		if lead == nil {
			lead = (*rig).atWork
		}
		t.Log(point)
		for range *strikes {
			r.awaitTrap(lead(r, point), point)
			r.fill()
			r.awaitCommits(2 * clients)
		}
	}
	r.finish()
	if r.cutShort[backup] == 0 || r.cutShort[salvage] == 0 {
		t.Errorf("want a copy of each kind cut short, got %v", r.cutShort)
	}
}
