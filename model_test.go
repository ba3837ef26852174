package libtp_test

import (
	"context"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/libtp/libtp"
)

// TestAgreesWithAModel runs random transactions against an environment and against
// ordered maps in memory, on a cache that holds a small part of the data. For a longer
// run, raise -rapid.checks or -rapid.steps. A failure prints its -rapid.seed.
func TestAgreesWithAModel(t *testing.T) {
	for name, opts := range map[string]libtp.Options{
		"shared":      {},
		"private":     {Private: true, NoSync: true, CheckpointVolume: 1 << 20, LogSegmentSize: 256 << 10},
		"unprotected": {Unprotected: true},
	} {
		opts.CacheSize = tinyCache
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root := t.TempDir()
			rapid.Check(t, func(t *rapid.T) {
				m := &machine{ctx: t.Context(), dir: root + "/env", opts: opts}
				defer m.discard(t)
				m.start(t)
				t.Repeat(m.steps())
				m.audit(t)
				m.reopen(t)
				m.audit(t)
			})
		})
	}
}

// A machine is an environment beside its model.
type machine struct {
	ctx  context.Context
	dir  string
	opts libtp.Options
	env  *libtp.Env

	committed model
	snapshots []*modelTx
	created   int    // counts tables
	position  uint64 // of the sequence
}

const sequence = "the sequence"

func (m *machine) steps() map[string]func(*rapid.T) {
	steps := map[string]func(*rapid.T){
		"locking":    func(t *rapid.T) { m.transact(t, libtp.Locking) },
		"checkpoint": func(t *rapid.T) { must(t, m.env.Checkpoint(m.ctx)) },
		"upkeep": func(t *rapid.T) {
			if rapid.IntRange(0, 3).Draw(t, "reopen") == 3 {
				m.reopen(t)
			}
			must(t, m.env.Verify(m.ctx))
		},
	}
	if !m.opts.Unprotected {
		steps["optimistic"] = func(t *rapid.T) { m.transact(t, libtp.Optimistic) }
		steps["snapshot"] = func(t *rapid.T) { m.transact(t, libtp.Snapshot) }
		steps["ordered"] = m.inOrder
		steps["readers"] = m.tendSnapshots
	}
	return steps
}

func (m *machine) open(t *rapid.T) {
	var err error
	m.env, err = libtp.Open(m.dir, &m.opts)
	must(t, err)
}

// start makes a table of each shape, with several times the cache in them.
func (m *machine) start(t *rapid.T) {
	m.open(t)
	x := m.begin(t)
	for _, s := range shapes {
		x.create(s.name, s)
	}
	for _, table := range x.tables {
		for n := 1; n <= 120; n++ {
			key := number(2 * n)
			if !table.numbered {
				key = keyFamilies[n%4](2 * n)
			}
			x.put(table, key, noise[n:][:table.clamp(n*n/2)])
		}
	}
	m.commit(x)
}

func (m *machine) discard(t *rapid.T) {
	if m.env != nil {
		must(t, m.env.Close())
	}
	must(t, os.RemoveAll(m.dir))
}

func (m *machine) begin(t *rapid.T, opts ...libtp.TxOption) *modelTx {
	tx, err := m.env.Begin(m.ctx, opts...)
	must(t, err)
	return &modelTx{T: t, machine: m, tx: tx, tables: m.committed.clone()}
}

func (m *machine) commit(x *modelTx) {
	must(x, x.tx.Commit())
	for _, table := range x.tables {
		table.used = table.highest()
	}
	m.committed = x.tables
}

// finish commits or rolls back, and reports whether it committed. A snapshot may begin
// just before, which must never see the transaction.
func (m *machine) finish(x *modelTx) bool {
	if m.opts.Unprotected {
		m.commit(x)
		return true
	}
	if rapid.IntRange(0, 3).Draw(x.T, "overlap") == 3 {
		m.tendSnapshots(x.T)
	}
	if rapid.IntRange(0, 3).Draw(x.T, "roll back") == 3 {
		must(x, x.tx.Rollback())
		return false
	}
	m.commit(x)
	return true
}

func (m *machine) transact(t *rapid.T, level libtp.Isolation) {
	x := m.begin(t, libtp.WithIsolation(level))
	x.work(true)
	m.finish(x)
}

// inOrder runs the sequence's next transaction, or the one after ahead of its turn.
func (m *machine) inOrder(t *rapid.T) {
	n, ahead := m.position+1, rapid.Bool().Draw(t, "ahead")
	if ahead {
		n++
	}
	x := m.begin(t, libtp.InOrder(sequence, n))
	x.ahead = ahead
	if x.work(true); ahead {
		m.position++
		must(t, m.env.Update(m.ctx, func(*libtp.Tx) error { return nil }, libtp.InOrder(sequence, m.position)))
	}
	if m.finish(x) {
		m.position++
	}
}

// tendSnapshots reads in the old snapshots, ends the oldest if there are many, and
// begins another.
func (m *machine) tendSnapshots(t *rapid.T) {
	for _, x := range m.snapshots {
		x.T = t
		x.work(false)
	}
	m.endSnapshots(t, rapid.IntRange(0, 2).Draw(t, "keep"))
	if rapid.IntRange(0, 2).Draw(t, "another") < 2 {
		m.snapshots = append(m.snapshots, m.begin(t, libtp.ReadOnly()))
	}
}

func (m *machine) endSnapshots(t *rapid.T, keep int) {
	for len(m.snapshots) > keep {
		x := m.snapshots[0]
		x.T = t
		x.compareAll()
		must(t, x.tx.Commit())
		m.snapshots = slices.Delete(m.snapshots, 0, 1)
	}
}

func (m *machine) reopen(t *rapid.T) {
	m.endSnapshots(t, 0)
	if !m.opts.Unprotected && rapid.Bool().Draw(t, "abandon a transaction") {
		m.begin(t).work(true)
	}
	must(t, m.env.Close())
	m.open(t)
	for _, table := range m.committed {
		var err error
		table.handle, err = m.env.Table(m.ctx, table.name, table.method, table.opts...)
		must(t, err)
	}
}

func (m *machine) audit(t *rapid.T) {
	x := m.begin(t, libtp.ReadOnly())
	x.compareAll()
	position, err := x.tx.Position(sequence)
	if must(t, err); position != m.position {
		t.Fatalf("the sequence is at %d, want %d", position, m.position)
	}
	must(t, x.tx.Commit())
	must(t, m.env.Verify(m.ctx))
}
