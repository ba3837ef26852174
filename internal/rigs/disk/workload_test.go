package disk

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libtp/libtp"
)

// A workload drives one environment from one goroutine, so that it knows the order
// of the commits. Its transactions overlap, on different keys.
type workload struct {
	ledger
	rig *rig
	ctx context.Context
	rng *rand.Rand

	env       *libtp.Env // nil while closed
	noSync    bool
	lingering []*writer
	undoing   string // the id of a prepared transaction whose rollback has failed
}

// newWorkload returns a workload for a disk that holds one of the given states.
func (r *rig) newWorkload(states ...*state) *workload {
	if len(states) == 0 {
		states = []*state{emptyState()}
	}
	w := &workload{rig: r, ctx: context.Background()}
	w.reseed(r.rng.Uint64())
	w.set(states, false)
	return w
}

// reseed decides all that the workload will do.
func (w *workload) reseed(seed uint64) {
	w.rng = rand.New(rand.NewPCG(seed, 0))
	w.noSync = w.rng.IntN(2) == 0
}

// open opens the environment, and finds out which of the ledger's states it holds.
// Recovery must have made that one durable.
func (w *workload) open() (err error) {
	o := w.rig.options()
	o.NoSync = w.noSync
	if w.env, err = libtp.Open(w.rig.dir(), o); err != nil {
		return fmt.Errorf("opening: %w", err)
	}
	s, err := w.identify(w.states)
	if err != nil {
		return errors.Join(err, w.abandon())
	}
	w.set([]*state{s}, false)
	return nil
}

func (w *workload) identify(allowed []*state) (*state, error) {
	s, err := read(w.ctx, w.env)
	if err != nil {
		return nil, fmt.Errorf("reading: %w", err)
	}
	return s.match(allowed)
}

// close leaves the lingering transactions for Close to roll back.
func (w *workload) close() error {
	if err := w.abandon(); err != nil {
		return err
	}
	w.synced()
	return nil
}

// abandon closes the environment, if it is open, and draws no conclusion from that.
func (w *workload) abandon() error {
	env := w.env
	if w.env, w.lingering = nil, nil; env == nil {
		return nil
	}
	if err := env.Close(); err != nil {
		return fmt.Errorf("closing: %w", err)
	}
	return nil
}

// whileOpen runs fn with the environment open.
func (w *workload) whileOpen(fn func() error) error {
	if err := w.open(); err != nil {
		return err
	}
	if err := fn(); err != nil {
		return errors.Join(err, w.abandon())
	}
	return w.close()
}

// script returns every step twice, once with durable commits and once without.
func (w *workload) script() []step {
	script := []step{{"create the tables", (*workload).createTables}, {"fill", (*workload).fill}}
	for range 2 {
		round := slices.Clone(steps)
		w.rng.Shuffle(len(round), func(i, j int) { round[i], round[j] = round[j], round[i] })
		script = append(append(script, round...), step{"reopen", (*workload).reopen})
	}
	return script
}

// sequel returns a few steps to go on with, from any state.
func (w *workload) sequel(n int) []step {
	script := []step{{"create the tables", (*workload).createTables}, {"update", (*workload).updateSome}}
	for range n {
		script = append(script, pick(w.rng, steps))
	}
	return script
}

func (w *workload) run(script []step) error {
	for _, s := range script {
		if err := s.run(w); err != nil {
			return fmt.Errorf("in the step %q: %w", s.name, err)
		}
	}
	return nil
}

// update runs a transaction through Env.Update, and keeps the ledger.
func (w *workload) update(fn func(*writer) error, opts ...libtp.TxOption) error {
	return w.settle(w.env.Update(w.ctx, func(tx *libtp.Tx) error {
		w.withdraw() // a retry says that the last attempt is not committed
		x := &writer{w: w, tx: tx}
		if err := fn(x); err != nil {
			return err
		}
		w.propose(x.apply)
		return nil
	}, opts...), !w.noSync)
}

// begin starts a transaction and writes in it.
func (w *workload) begin(opts ...libtp.TxOption) (*writer, error) {
	tx, err := w.env.Begin(w.ctx, opts...)
	if err != nil {
		return nil, err
	}
	x := &writer{w: w, tx: tx}
	if err := x.scatter(); err != nil {
		return nil, errors.Join(err, tx.Rollback())
	}
	return x, nil
}

func (w *workload) commit(x *writer) error {
	w.propose(x.apply)
	return w.settle(x.tx.Commit(), !w.noSync)
}

func (w *workload) anyUnfinished(has func(*draft) bool) bool {
	for _, d := range w.latest().prepared {
		if has(d) {
			return true
		}
	}
	return slices.ContainsFunc(w.lingering, func(x *writer) bool { return has(&x.draft) })
}

// taken reports whether an unfinished transaction has written a cell.
func (w *workload) taken(c cell) bool {
	return w.anyUnfinished(func(d *draft) bool { return slices.Contains(d.written, c) })
}

// inUse reports whether an unfinished transaction has locks in a table.
func (w *workload) inUse(table string) bool {
	return w.anyUnfinished(func(d *draft) bool { return slices.Contains(d.used, table) })
}

func (w *workload) rollBackLingering() (err error) {
	for _, x := range w.lingering {
		err = errors.Join(err, x.tx.Rollback())
	}
	w.lingering = nil
	return err
}

// resolve commits or rolls back each prepared transaction.
func (w *workload) resolve() error {
	for _, id := range sortedKeys(w.latest().prepared) {
		d, commit := w.latest().prepared[id], w.rng.IntN(3) > 0
		w.propose(func(s *state) {
			if delete(s.prepared, id); commit {
				d.apply(s)
			}
		})
		var err error
		if commit {
			err = w.env.CommitPrepared(w.ctx, id)
		} else if err = w.env.RollbackPrepared(w.ctx, id); err != nil {
			w.undoing = id
			return err // a rollback that has failed may still go through, so it stays in doubt
		}
		if w.settle(err, true) != nil {
			return err
		}
	}
	return nil
}

// checkLocks fails if a key that a prepared transaction has written can be read under
// a lock. On a slow machine the wait may end before it begins, which proves nothing.
func (w *workload) checkLocks() error {
	for id, d := range w.latest().prepared {
		if len(d.written) == 0 {
			continue
		}
		c := pick(w.rng, d.written)
		ctx, cancel := context.WithTimeout(w.ctx, time.Millisecond)
		err := w.env.Update(ctx, func(tx *libtp.Tx) error {
			table, err := tx.OpenTable(c.table)
			if err == nil {
				_, err = get(tx, table, c.key)
			}
			return err
		})
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			return errors.Join(fmt.Errorf("%w: %s has no lock on %.12q in %s", errWrong, id, c.key, c.table), err)
		}
	}
	return nil
}

// audit ends every transaction, and checks the contents and the structure.
func (w *workload) audit() error {
	prepared := len(w.latest().prepared) > 0
	for _, check := range []func() error{w.rollBackLingering, w.checkLocks, w.resolve} {
		if err := check(); err != nil {
			return err
		}
	}
	if prepared {
		if err := w.view(); err != nil {
			return err
		}
	}
	if err := w.env.Verify(w.ctx); err != nil {
		return fmt.Errorf("verifying: %w", err)
	}
	return nil
}
