package kill

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/proctest"
)

// The first words of what a worker says.
const (
	saysAt         = "at"         // a client, and its count; nothing is in flight
	saysTrying     = "trying"     // a client
	saysRebuilding = "rebuilding" // it has found that the region must be rebuilt
	saysArmed      = "armed"
	saysIdle       = "idle"
	saysClosing    = "closing"
	saysFailed     = "failed" // why
)

// The orders that a worker takes, besides a trap.
const (
	orderIdle  = "idle" // stop the clients, and sit outside the engine in a transaction
	orderClose = "close"
)

// A trap makes a process signal itself the Nth time that it reaches a point.
type trap struct {
	Point  failpoint.Name
	Nth    int
	Signal syscall.Signal
}

func killAt(point failpoint.Name, nth int) trap { return trap{point, nth, syscall.SIGKILL} }

// String returns the trap as an order.
func (t trap) String() string { return fmt.Sprintf("%s %d %d", t.Point, t.Nth, t.Signal) }

func armAsOrdered(order string) error {
	var t trap
	_, err := fmt.Sscan(order, &t.Point, &t.Nth, &t.Signal)
	if err == nil {
		t.arm()
	}
	return err
}

// A job is a worker's one argument.
type job struct {
	Dir, RegionDir  string
	Copies          string // a directory for backups and salvages
	Only            string // the one step to take, if not all
	Private, NoSync bool
	Seat            int
	Seed            uint64
	Trap            trap // armed before Open, if it has a point
}

// options make everything small, so that the engine's rare work is common.
func (j job) options() *libtp.Options {
	return &libtp.Options{
		NoSync: j.NoSync, Private: j.Private, RegionDir: j.RegionDir, LockTimeout: -1,
		CacheSize: 512 << 10, LogSegmentSize: 64 << 10, CheckpointVolume: 256 << 10,
	}
}

func (j job) loggedOptions() *libtp.Options {
	opts := j.options()
	opts.Logger = slog.New(slog.NewTextHandler(logToParent{}, &slog.HandlerOptions{Level: slog.LevelWarn}))
	return opts
}

func (j job) open() (*libtp.Env, error) { return libtp.Open(j.Dir, j.loggedOptions()) }

// logToParent passes on the engine's warnings and errors. A death excuses only one.
type logToParent struct{}

func (logToParent) Write(line []byte) (int, error) {
	if text := string(line); strings.Contains(text, "died inside the engine") {
		proctest.Say(saysRebuilding)
	} else {
		report(fmt.Errorf("the engine logged: %s", text))
	}
	return len(line), nil
}

func report(err error) {
	if err != nil {
		proctest.Say(saysFailed + " " + strings.ReplaceAll(err.Error(), "\n", " | "))
	}
}

var workerRole = proctest.Register("worker", func(args []string) error {
	var j job
	err := json.Unmarshal([]byte(args[0]), &j)
	if err == nil {
		err = j.run(context.Background())
	}
	report(err)
	return err
})

func (j job) run(ctx context.Context) error {
	syscall.Umask(0o077) // the most hostile to other users
	if j.Trap.Point != "" {
		j.Trap.arm()
	}
	env, err := j.open()
	if err != nil {
		return err
	}
	stopResolver := crew(func(stop <-chan struct{}) error { return keepResolving(ctx, env, stop) })
	b, err := openBooks(ctx, env)
	if err != nil {
		return err
	}
	var work []func(<-chan struct{}) error
	for i := range clientsPerSeat {
		id := clientID(j.Seat*clientsPerSeat + i)
		c := &client{books: b, id: id, ctx: ctx, env: env, job: j, rand: rand.New(rand.NewPCG(j.Seed, uint64(id)))}
		work = append(work, c.work)
	}
	stopClients := crew(work...)
	for {
		switch order := <-proctest.Orders(); order {
		case orderClose:
			stopClients()
			stopResolver()
			proctest.Say(saysClosing)
			return env.Close()
		case orderIdle:
			stopClients()
			stopResolver()
			return b.idle(ctx, env)
		default:
			report(armAsOrdered(order))
			proctest.Say(saysArmed)
		}
	}
}

// crew runs functions side by side, and returns one that stops them.
func crew(work ...func(stop <-chan struct{}) error) func() {
	var running sync.WaitGroup
	stop := make(chan struct{})
	for _, fn := range work {
		running.Go(func() { report(fn(stop)) })
	}
	return func() {
		close(stop)
		running.Wait()
	}
}

func keepResolving(ctx context.Context, env *libtp.Env, stop <-chan struct{}) error {
	for ticks := time.Tick(10 * time.Millisecond); ; {
		select {
		case <-stop:
			return nil
		case <-ticks:
		}
		if err := resolveAll(ctx, env); err != nil {
			return err
		}
	}
}

// idle waits to be killed, having written what would fail any audit.
func (b *books) idle(ctx context.Context, env *libtp.Env) error {
	return env.Update(ctx, func(tx *libtp.Tx) error {
		if err := b.set(tx, pot(0), 1<<40); err != nil {
			return err
		}
		proctest.Say(saysIdle)
		return fmt.Errorf("an idle worker was told %q", <-proctest.Orders())
	})
}
