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
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/procmgr"
)

// A puppet is a child that does one thing at a time to one table, as it is told.
type puppet struct {
	*proctest.Child
	t   *testing.T
	pid int
}

const (
	tableName = "t"
	done      = "done"
)

// exotic is an access method that a program has only if it says so.
type exotic struct{ access.Method }

func (exotic) Name() string { return "exotic" }

// A stage is a puppet's state in its own process.
type stage struct {
	ctx   context.Context
	dir   string
	env   *libtp.Env
	table *libtp.Table
	tx    *libtp.Tx
}

// cues are a puppet's orders, by first word. Each gets the rest of the line.
var cues = map[string]func(s *stage, arg string) error{
	"open":  (*stage).open,
	"close": func(s *stage, _ string) error { return s.env.Close() },
	"arm":   func(_ *stage, order string) error { return armAsOrdered(order) },
	"add": func(s *stage, key string) error {
		return s.env.Update(s.ctx, func(tx *libtp.Tx) error { return add(tx, s.table, key) })
	},
	"has": func(s *stage, key string) error {
		return s.env.View(s.ctx, func(tx *libtp.Tx) error { _, err := s.table.Get(tx, []byte(key)); return err })
	},
	"hold":              (*stage).hold,
	"commit":            func(s *stage, _ string) error { return s.tx.Commit() },
	"prepare":           func(s *stage, id string) error { return s.tx.Prepare(id) },
	"pause":             func(s *stage, _ string) error { _, err := s.tx.Pause(time.Hour); return err },
	"rollback-prepared": func(s *stage, id string) error { return s.env.RollbackPrepared(s.ctx, id) },
	"snapshot": func(s *stage, _ string) (err error) {
		s.tx, err = s.env.Begin(s.ctx, libtp.ReadOnly())
		return err
	},
	"foreign": func(s *stage, _ string) error {
		region := procmgr.New(s.dir, procmgr.Options{})
		region.Register(procmgr.Part{Name: "log", Layout: 1 << 30, Sizes: procmgr.Sizes{State: 64}})
		return region.Open()
	},
}

var puppetRole = proctest.Register("puppet", func(args []string) error {
	s := &stage{ctx: context.Background(), dir: args[0]}
	for order := range proctest.Orders() {
		cue, arg, _ := strings.Cut(order, " ")
		if err := cues[cue](s, arg); err != nil {
			proctest.Say(strings.ReplaceAll(err.Error(), "\n", " | "))
		} else {
			proctest.Say(done)
		}
	}
	return nil
})

func (s *stage) open(how string) (err error) {
	opts, method := &libtp.Options{ReadOnly: how == "read-only", NoSync: how == "nosync"}, libtp.BTree()
	if how == "exotic" {
		method = exotic{method}
		opts.Methods = []access.Method{method}
	}
	if s.env, err = libtp.Open(s.dir, opts); err == nil {
		s.table, err = s.env.Table(s.ctx, tableName, method)
	}
	return err
}

// hold writes a key and keeps the transaction open. The checkpoint puts the change on
// disk, and leaves the background nothing to do.
func (s *stage) hold(key string) (err error) {
	if s.tx, err = s.env.Begin(s.ctx); err == nil {
		err = add(s.tx, s.table, key)
	}
	return errors.Join(err, s.env.Checkpoint(s.ctx))
}

// add lengthens a key's value by one byte, so that the length counts commits.
func add(tx *libtp.Tx, table *libtp.Table, key string) error {
	value, err := table.GetForUpdate(tx, []byte(key))
	if err != nil && !errors.Is(err, libtp.ErrNotFound) {
		return err
	}
	return table.Put(tx, []byte(key), append(value, '+'))
}

// newPuppet starts a puppet, and has it carry out some orders.
func newPuppet(t *testing.T, launch launcher, dir string, orders ...string) *puppet {
	t.Helper()
	cmd := launch()
	cmd.Args = append(cmd.Args, dir)
	p := &puppet{Child: proctest.StartCommand(t, cmd, puppetRole), t: t}
	p.pid = cmd.Process.Pid
	p.do(orders...)
	return p
}

func (p *puppet) do(orders ...string) {
	p.t.Helper()
	for _, order := range orders {
		p.Send(order)
		p.Expect(done)
	}
}

// refuses checks that an order fails, with a message that has all the phrases.
func (p *puppet) refuses(order string, phrases ...string) {
	p.t.Helper()
	p.Send(order)
	answer, _ := p.Next()
	wantError(p.t, errors.New(answer), phrases...)
}

func wantError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Fatalf("got %v, want an error that says %q", err, phrase)
		}
	}
}

// awaitStop waits until all the puppet's threads have stopped.
func (p *puppet) awaitStop() {
	p.t.Helper()
	var status syscall.WaitStatus
	_, err := syscall.Wait4(p.pid, &status, syscall.WUNTRACED, nil)
	if check(p.t, err); status.Exited() {
		p.t.Fatalf("the puppet has exited with %d, and not stopped", status.ExitStatus())
	}
}

// stopAt leaves the puppet stopped at a point that it reaches in carrying out an order.
func (p *puppet) stopAt(point failpoint.Name, order string) {
	p.t.Helper()
	p.do(fmt.Sprint("arm ", trap{point, 1, syscall.SIGSTOP}))
	p.Send(order)
	p.awaitStop()
}

// dieAt has the puppet die at a point that it reaches in adding to a key.
func (p *puppet) dieAt(point failpoint.Name, key string) {
	p.t.Helper()
	p.do(fmt.Sprint("arm ", killAt(point, 1)))
	p.Send("add " + key)
	if answer, alive := p.Next(); alive || !killed(p.Wait()) {
		p.t.Fatalf("the puppet said %q, and did not die at %s", answer, point)
	}
}

// A witness is the test's own opening of the puppets' environment.
type witness struct {
	*libtp.Env
	t     *testing.T
	table *libtp.Table
}

func newWitness(t *testing.T, dir string) *witness {
	t.Helper()
	env := envtest.Open(t, dir, &libtp.Options{LockTimeout: patience})
	return &witness{env, t, envtest.Table(t, env, tableName, libtp.BTree())}
}

func (w *witness) add(ctx context.Context, key string) error {
	return w.Update(ctx, func(tx *libtp.Tx) error { return add(tx, w.table, key) })
}

// sees checks how many additions to a key are committed, once no writer holds it.
func (w *witness) sees(key string, want int) {
	w.t.Helper()
	var value []byte
	envtest.Update(w.t, w.Env, func(tx *libtp.Tx) (err error) {
		if value, err = w.table.Get(tx, []byte(key)); errors.Is(err, libtp.ErrNotFound) {
			return nil
		}
		return err
	})
	if len(value) != want {
		w.t.Fatalf("%q has been added to %d times, want %d", key, len(value), want)
	}
}

func (w *witness) stats() libtp.Stats {
	w.t.Helper()
	stats, err := w.Stats(w.t.Context())
	check(w.t, err)
	return stats
}

func (w *witness) rebuilds() uint64 { return w.stats().Recovery.Rebuilds }

// outsideTheGate runs a trial that signals an idle process. Background work takes even
// that inside the gate for some microseconds a second, so a trial may report that it
// was not the one intended. Three in a row are no accident.
func outsideTheGate(t *testing.T, trial func() (outside bool)) {
	t.Helper()
	for range 3 {
		if trial() {
			return
		}
	}
	t.Fatal("an idle process counts as being inside the gate")
}
