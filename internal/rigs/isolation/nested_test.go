package isolation

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/seeds"
)

// A nest runs a random tree of nested transactions against a model.
type nest struct {
	*rig
	rng    *rand.Rand
	model  state
	budget int
}

func (n *nest) scribble(tx *libtp.Tx) {
	for range n.rng.IntN(4) {
		row, value := 1+n.rng.Uint64N(12), absent
		if size := []int{0, 10, smallValue, largeValue}[n.rng.IntN(4)]; size != 0 {
			value = padded(fmt.Sprint(n.rng.IntN(1e6)), size)
		}
		n.ok(n.put(tx, row, value))
		n.model.apply(state{row: value})
	}
}

// descend goes down to minDepth at least.
func (n *nest) descend(tx *libtp.Tx, minDepth int) {
	n.scribble(tx)
	for ; minDepth > 0 || n.budget > 0 && n.rng.IntN(2) == 0; minDepth = 0 {
		n.budget--
		before, ending := maps.Clone(n.model), n.rng.IntN(5)
		err := recovering(func() error {
			return tx.Nested(func(tx *libtp.Tx) error {
				if n.descend(tx, minDepth-1); ending == 0 {
					panic(errUndo)
				} else if ending == 1 {
					return errUndo
				}
				return nil
			})
		})
		if ending <= 1 {
			n.fails(err, errUndo)
			n.model = before
		} else {
			n.ok(err)
		}
		n.sees(tx, n.model)
		n.scribble(tx)
	}
}

func recovering(fn func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("a panic: %w", p.(error))
		}
	}()
	return fn()
}

func TestNestedUndoesExactlyItsOwnPart(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r := openRig(t, t.TempDir(), options(), m.holding(largeValue))
		n := nest{rig: r, rng: rand.New(rand.NewPCG(seeds.Pick(t), 0)), model: state{}}
		inTurn, early := libtp.InOrder(sequence, 1), libtp.InOrder(sequence, 3)
		for _, option := range []libtp.TxOption{locking.option, optimistic.option, snapshot.option, inTurn, early} {
			reader, before, tx := r.begin(libtp.ReadOnly()), maps.Clone(n.model), r.begin(option)
			n.budget = 60
			if n.descend(tx, scaled(40)); option == early {
				r.update(func(*libtp.Tx) error { return nil }, libtp.InOrder(sequence, 2))
			}
			r.ok(tx.Commit())
			r.holds(n.model)
			r.ok(reader.Nested(func(tx *libtp.Tx) error { r.sees(tx, before); return nil }))
			r.ok(reader.Commit())
		}
	})
}

func TestNestedUndoesChangesOfTheCatalog(t *testing.T) {
	eachKind(t, levels, func(r *rig, k kind) {
		r.update(func(tx *libtp.Tx) error {
			r.ok(r.put(tx, 1, "kept"))
			r.fails(tx.Nested(func(tx *libtp.Tx) error {
				made, err := tx.CreateTable("made", r.table.Method())
				r.ok(errors.Join(err, rows{made}.put(tx, 1, "lost"), tx.DropTable(tableName), tx.RenameTable("made", tableName)))
				return errUndo
			}), errUndo)
			return nil
		}, k.option)
		r.another().holds(state{1: "kept"})
	})
}

// The caller has learnt from the failure, so what led to it must stay true.
func TestReadsOfAFailedNestedPartStillCount(t *testing.T) {
	eachKind(t, []kind{locking, optimistic}, func(r *rig, k kind) {
		tx := r.begin(k.option)
		r.fails(tx.Nested(func(tx *libtp.Tx) error {
			_, err := r.scan(tx, 1, 10)
			return errors.Join(err, r.put(tx, 20, "undone"), errUndo)
		}), errUndo)
		r.ok(r.put(tx, 30, "concluded"))
		if k == locking {
			r.isLocked(5)
			return
		}
		r.store(state{5: "phantom"})
		r.fails(tx.Commit(), libtp.ErrConflict)
	})
}
