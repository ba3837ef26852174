package kill

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
)

// A rig is the parent's side: the workers, and what their clients may have stored.
type rig struct {
	t        *testing.T
	rand     *rand.Rand
	launch   launcher
	job      job // what all workers have in common
	workers  []*worker
	kills    int
	cutShort map[string]int // copies that were found half made, by kind

	changed chan struct{}
	mu      sync.Mutex // guards what follows, and what workers have said
	oracle  oracle
	failure error
}

// An oracle knows, for each client, the acknowledged commits and whether one more is
// in flight.
type oracle [clients]struct{ acknowledged, inFlight uint64 }

// settle checks a count that was read or reached with nothing in flight any more.
func (o *oracle) settle(c clientID, count uint64) error {
	was := o[c]
	o[c].acknowledged, o[c].inFlight = count, 0
	if count < was.acknowledged || count > was.acknowledged+was.inFlight {
		return fmt.Errorf("client %d has %d commits stored, with %d acknowledged and %d in flight",
			c, count, was.acknowledged, was.inFlight)
	}
	return nil
}

func (o *oracle) commits() (n uint64) {
	for _, c := range o {
		n += c.acknowledged
	}
	return n
}

// A worker is a child in a seat, whose clients carry on from those of the last one.
type worker struct {
	*proctest.Child
	said   map[string]int // how many lines, by first word
	doomed bool           // may die of SIGKILL
	gone   bool           // and all that it said has been heard
}

func newRig(t *testing.T, launch launcher) *rig {
	copies := publicDir(t)
	check(t, os.Chmod(copies, 0o777))
	return &rig{
		t: t, rand: seeds.Rand(t), launch: launch, job: job{Dir: filepath.Join(publicDir(t), "env"), Copies: copies},
		workers: make([]*worker, seats), changed: make(chan struct{}, 1), cutShort: map[string]int{},
	}
}

// start puts a worker in a seat that is empty.
func (r *rig) start(seat int, early trap) *worker {
	j := r.job
	j.Seat, j.Seed, j.Trap, j.NoSync = seat, r.rand.Uint64(), early, j.NoSync || r.rand.IntN(2) == 0
	arg, err := json.Marshal(j)
	check(r.t, err)
	cmd := r.launch()
	cmd.Args = append(cmd.Args, string(arg))
	w := &worker{Child: proctest.StartCommand(r.t, cmd, workerRole), said: map[string]int{}, doomed: early.Point != ""}
	r.workers[seat] = w
	go r.listen(w)
	return w
}

// fill starts a worker in every seat that is empty.
func (r *rig) fill() {
	for seat, w := range r.workers {
		if w == nil || r.holds(func() bool { return w.gone }) {
			r.start(seat, trap{})
		}
	}
}

func (r *rig) listen(w *worker) {
	for line, ok := w.Next(); ok; line, ok = w.Next() {
		r.update(func() error { return r.hear(w, line) })
	}
	err := w.Wait()
	r.update(func() error {
		if w.gone = true; w.doomed && killed(err) {
			return nil
		}
		return err
	})
}

func killed(err error) bool {
	var exit *exec.ExitError
	if !errors.As(err, &exit) {
		return false
	}
	status, ok := exit.Sys().(syscall.WaitStatus)
	return ok && status.Signal() == syscall.SIGKILL
}

func (r *rig) hear(w *worker, line string) (err error) {
	word, rest, _ := strings.Cut(line, " ")
	w.said[word]++
	var c clientID
	var count uint64
	switch word {
	case saysTrying:
		_, err = fmt.Sscan(rest, &c)
		r.oracle[c].inFlight = 1
	case saysAt:
		if _, err = fmt.Sscan(rest, &c, &count); err == nil {
			err = r.oracle.settle(c, count)
		}
	case saysFailed:
		err = errors.New(rest)
	}
	return err
}

// update changes what the rig knows, and keeps the first failure.
func (r *rig) update(change func() error) {
	r.mu.Lock()
	if err := change(); r.failure == nil {
		r.failure = err
	}
	r.mu.Unlock()
	select {
	case r.changed <- struct{}{}:
	default:
	}
}

// holds evaluates a condition on what the workers have said, unless one has failed.
func (r *rig) holds(condition func() bool) bool {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failure != nil {
		r.t.Fatalf("after %d kills: %v", r.kills, r.failure)
	}
	return condition()
}

func (r *rig) awaitFor(limit time.Duration, condition func() bool) bool {
	r.t.Helper()
	for timeout := time.After(limit); !r.holds(condition); {
		select {
		case <-r.changed:
		case <-timeout:
			return false
		}
	}
	return true
}

// await takes a long wait for a hang, and has the workers print their stacks.
func (r *rig) await(what string, condition func() bool) {
	r.t.Helper()
	if r.awaitFor(patience, condition) {
		return
	}
	for _, w := range r.workers {
		if w != nil {
			w.Signal(syscall.SIGQUIT)
			w.Signal(syscall.SIGCONT)
			_ = w.Wait()
		}
	}
	r.t.Fatalf("after %d kills: waited in vain for %s", r.kills, what)
}

// awaitCommits waits until n more commits have been acknowledged.
func (r *rig) awaitCommits(n uint64) {
	r.t.Helper()
	r.mu.Lock()
	goal := r.oracle.commits() + n
	r.mu.Unlock()
	r.await("commits", func() bool { return r.oracle.commits() >= goal })
}

func (r *rig) doom(w *worker) {
	r.mu.Lock()
	defer r.mu.Unlock()
	w.doomed = true
}

// kill signals all the workers before it waits for any.
func (r *rig) kill(victims ...*worker) {
	r.t.Helper()
	for _, w := range victims {
		r.doom(w)
		w.Signal(syscall.SIGKILL)
	}
	for _, w := range victims {
		r.await("a death", func() bool { return w.gone })
		if killed(w.Wait()) {
			r.kills++
		}
	}
}

// order sends an order, and waits for its answer or the worker's end.
func (r *rig) order(w *worker, order, answer string) {
	r.t.Helper()
	r.mu.Lock()
	before := w.said[answer]
	r.mu.Unlock()
	w.Send(order)
	r.await("a worker to say "+answer, func() bool { return w.gone || w.said[answer] > before })
}

func (r *rig) retire(workers ...*worker) {
	r.t.Helper()
	for _, w := range workers {
		w.Send(orderClose)
	}
	for _, w := range workers {
		r.await("a worker to close", func() bool { return w.gone })
	}
}

// inspect checks all that is stored, while there are no workers.
func (r *rig) inspect() {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	defer cancel()
	env, err := libtp.Open(r.job.Dir, r.job.options())
	check(r.t, err)
	defer func() { check(r.t, env.Close()) }()
	check(r.t, resolveAll(ctx, env))
	b, err := openBooks(ctx, env)
	check(r.t, err)
	for c := range clientID(clients) {
		count, err := b.settledCount(ctx, env, c)
		check(r.t, err)
		check(r.t, r.oracle.settle(c, count))
	}
	check(r.t, env.View(ctx, b.audit))
	check(r.t, env.Verify(ctx))
	r.inspectCopies(ctx)
}

// finish shows that work goes on, closes the workers, and inspects what they leave.
func (r *rig) finish() {
	r.t.Helper()
	r.fill()
	r.awaitCommits(clients)
	r.retire(r.workers...)
	r.inspect()
	r.t.Logf("%d kills, %d commits, copies cut short: %v", r.kills, r.oracle.commits(), r.cutShort)
}
