package disk

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp"
)

// A step is something that a workload can do in any state that has the methods' tables.
type step struct {
	name string
	run  func(*workload) error
}

var steps = []step{
	{"update", (*workload).updateSome},
	{"grow", func(w *workload) error { return w.grow(6) }},
	{"sweep", (*workload).sweep},
	{"roll back", (*workload).rollBack},
	{"linger", (*workload).linger},
	{"linger", (*workload).linger},
	{"commit a lingering transaction", (*workload).commitLingering},
	{"optimistic", func(w *workload) error { return w.update((*writer).scatter, libtp.WithIsolation(libtp.Optimistic)) }},
	{"snapshot", func(w *workload) error { return w.update((*writer).scatter, libtp.WithIsolation(libtp.Snapshot)) }},
	{"nested", (*workload).nested},
	{"in order", (*workload).inOrder},
	{"prepare", (*workload).prepare},
	{"resolve", (*workload).resolve},
	{"pause", (*workload).pause},
	{"create", (*workload).createTable},
	{"rename", (*workload).renameTable},
	{"drop", (*workload).dropTable},
	{"create an index", (*workload).createIndex},
	{"drop an index", (*workload).dropIndex},
	{"compact", (*workload).compact},
	{"view", (*workload).view},
	{"sync", (*workload).sync},
	{"checkpoint", (*workload).checkpoint},
	{"checkpoint", (*workload).checkpoint},
}

var errChangeOfMind = errors.New("the transaction has changed its mind")

func (w *workload) createTables() error {
	err := w.update(func(x *writer) error {
		for _, m := range methods {
			if w.latest().tables[m.name] == nil {
				if err := x.create(m.name, m); err != nil {
					return err
				}
			}
		}
		return x.insert(methods[0].name, methods[0], 1)
	})
	for _, m := range methods {
		if err == nil && m.indexed && !w.latest().indexed[m.name] {
			err = w.index(m.name)
		}
	}
	return err
}

func (w *workload) updateSome() error { return w.update((*writer).scatter) }

// fill makes the tables larger than the cache.
func (w *workload) fill() error { return w.grow(45) }

func (w *workload) grow(count int) error {
	for _, m := range methods {
		if err := w.update(func(x *writer) error { return x.insert(m.name, m, count) }); err != nil {
			return err
		}
	}
	return nil
}

func (w *workload) sweep() error {
	for _, m := range methods {
		if err := w.update(func(x *writer) error { return x.sweep(m) }); err != nil {
			return err
		}
	}
	return nil
}

func (w *workload) rollBack() error {
	x, err := w.begin()
	if err != nil {
		return err
	}
	m := pick(w.rng, methods)
	if err = x.insert(m.name, m, 12); err == nil {
		err = x.create(w.newName(), m)
	}
	if names := w.latest().passingTables(); err == nil && len(names) > 0 {
		err = x.tx.DropTable(pick(w.rng, names))
	}
	return errors.Join(err, x.tx.Rollback())
}

func (w *workload) linger() error {
	x, err := w.begin()
	if err == nil {
		w.lingering = append(w.lingering, x)
	}
	return err
}

func (w *workload) commitLingering() error {
	if len(w.lingering) == 0 {
		return nil
	}
	x := w.lingering[0]
	w.lingering = w.lingering[1:]
	if err := x.scatter(); err != nil {
		return errors.Join(err, x.tx.Rollback())
	}
	return w.commit(x)
}

func (w *workload) nested() error {
	return w.update(func(x *writer) error {
		if err := x.tx.Nested(func(*libtp.Tx) error { return x.scatter() }); err != nil {
			return err
		}
		var cause error
		err := x.tx.Nested(func(tx *libtp.Tx) error {
			if cause = (&writer{w: w, tx: tx}).scatter(); cause != nil {
				return cause
			}
			return errChangeOfMind
		})
		if cause == nil && errors.Is(err, errChangeOfMind) {
			return x.tx.Err()
		}
		return err
	})
}

func (w *workload) inOrder() error {
	n := w.latest().position + 1
	return w.update(func(x *writer) error {
		x.add(func(s *state) { s.position = n })
		return x.scatter()
	}, libtp.InOrder(sequence, n))
}

func (w *workload) anyIsolation() libtp.TxOption {
	return libtp.WithIsolation(pick(w.rng, []libtp.Isolation{libtp.Locking, libtp.Optimistic, libtp.Snapshot}))
}

func (w *workload) prepare() error {
	x, err := w.begin(w.anyIsolation())
	if err != nil {
		return err
	}
	id := w.newName()
	w.propose(func(s *state) { s.prepared[id] = &x.draft })
	return w.settle(x.tx.Prepare(id), true)
}

func (w *workload) pause() error {
	x, err := w.begin(w.anyIsolation())
	if err != nil {
		return err
	}
	token, err := x.tx.Pause(patience)
	if err != nil {
		return errors.Join(err, x.tx.Rollback())
	}
	// The paused transaction's changes go to disk.
	checkpointErr := w.checkpoint()
	if x.tx, err = w.env.Resume(w.ctx, token); errors.Is(err, libtp.ErrNotFound) {
		err = fmt.Errorf("%w: %w", libtp.ErrRestarted, err) // nothing else can have ended it
	}
	if err = errors.Join(checkpointErr, err); err != nil {
		return errors.Join(err, x.tx.Rollback())
	}
	return w.commit(x)
}

func (w *workload) newName() string { return fmt.Sprintf("%016x", w.rng.Uint64()) }

func (w *workload) createTable() error { return w.createTableAs(w.newName(), pick(w.rng, methods), 3) }

func (w *workload) createTableAs(name string, m method, count int) error {
	return w.update(func(x *writer) error {
		if err := x.create(name, m); err != nil {
			return err
		}
		return x.insert(name, m, count)
	})
}

// withPassingTable runs a transaction on a table that can be spared.
func (w *workload) withPassingTable(fn func(x *writer, name string) error) error {
	if len(w.latest().passingTables()) == 0 {
		if err := w.createTable(); err != nil {
			return err
		}
	}
	name := pick(w.rng, w.latest().passingTables())
	return w.update(func(x *writer) error { return fn(x, name) })
}

func (w *workload) renameTable() error {
	to := w.newName()
	return w.withPassingTable(func(x *writer, from string) error {
		x.add(func(s *state) {
			s.tables[to] = s.tables[from]
			if s.indexed[from] {
				s.indexed[to] = true
			}
			s.drop(from)
		})
		return x.tx.RenameTable(from, to)
	})
}

func (w *workload) dropTable() error {
	return w.withPassingTable(func(x *writer, name string) error {
		x.add(func(s *state) { s.drop(name) })
		return x.tx.DropTable(name)
	})
}

func (w *workload) view() error {
	_, err := w.identify(w.visible())
	return err
}

func (w *workload) sync() error       { return w.settle(w.env.Sync(w.ctx), true) }
func (w *workload) checkpoint() error { return w.env.Checkpoint(w.ctx) }

// reopen changes between durable commits and NoSync.
func (w *workload) reopen() error {
	if err := w.close(); err != nil {
		return err
	}
	w.noSync = !w.noSync
	return w.open()
}
