package isolation

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

var (
	untouched = state{10: "read", 20: "old", 30: "doomed", 40: "scanned", 50: "fence", 60: "free"}
	touched   = state{10: "read", 20: "new", 25: "added", 40: "scanned", 50: "fence", 60: "free"}
)

// touch reads a row and a range, and turns untouched into touched.
func (r rows) touch(tx *libtp.Tx) error {
	_, getErr := r.get(tx, 10)
	_, scanErr := r.scan(tx, 40, 45)
	return errors.Join(getErr, scanErr, r.write(tx, state{20: "new", 25: "added", 30: absent}))
}

// guardsTouch checks the locks of a transaction that has done touch.
func (r *rig) guardsTouch(k kind) {
	r.Helper()
	locked := []uint64{20, 25, 30}
	if k != snapshot {
		locked = append(locked, 10, 40, 42)
	}
	for _, n := range locked {
		r.isLocked(n)
	}
	r.store(state{60: "free"})
	r.holds(untouched)
}

func (r *rig) listsPrepared(want ...string) {
	r.Helper()
	ids, err := r.env.Prepared(r.Context())
	if r.ok(err); !slices.Equal(ids, want) {
		r.Fatalf("the prepared transactions are %q, want %q", ids, want)
	}
}

var preparer = childRole("preparer", func(env *libtp.Env, r rows, args []string) (string, error) {
	tx, err := env.Begin(background, kindNamed(args[0]).option)
	if err != nil {
		return "", err
	}
	return "prepared", errors.Join(r.touch(tx), tx.Prepare(args[1]))
})

var resolver = childRole("resolver", func(env *libtp.Env, _ rows, args []string) (string, error) {
	if args[0] == "commit" {
		return "resolved", env.CommitPrepared(background, args[1])
	}
	return "resolved", env.RollbackPrepared(background, args[1])
})

func TestPreparedTransactionKeepsItsLocksThroughEverything(t *testing.T) {
	eachKind(t, levels, func(r *rig, k kind) {
		r.store(untouched)
		for _, verdict := range []string{"rollback", "commit"} {
			r.inChild(preparer, k.name, "id")
			for _, ordeal := range []func(){
				func() {},
				func() { r.checkpoint() },
				func() { r = r.reopen() },
				func() {
					if verdict == "commit" {
						r.rebuild()
					}
				},
			} {
				ordeal()
				r.listsPrepared("id")
				r.guardsTouch(k)
			}
			r.inChild(resolver, verdict, "id")
			r.listsPrepared()
			r.fails(r.env.CommitPrepared(r.Context(), "id"), libtp.ErrNotFound)
			r.fails(r.env.RollbackPrepared(r.Context(), "id"), libtp.ErrNotFound)
		}
		r.holds(touched)
		r.store(state{10: "unlocked", 42: "unlocked"})
	})
}

func TestPreparedTransactionKeepsTheLogThatItsRollbackNeeds(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r := newRig(t, m)
		r.store(untouched)
		r.ok(r.env.Close())
		r.inChild(preparer, locking.name, "id")
		r = r.another()
		bulk := rows{envtest.Table(t, r.env, "bulk", libtp.BTree())}
		for range 4 {
			r.update(func(tx *libtp.Tx) error { return bulk.put(tx, 1, padded("bulk", int(r.opts.LogSegmentSize))) })
			r.checkpoint()
		}
		r = r.reopen()
		r.guardsTouch(locking)
		r.ok(r.env.RollbackPrepared(t.Context(), "id"))
		r.sees(r.begin(), untouched)
	})
}

func TestGlobalIDNamesOneTransactionAtATime(t *testing.T) {
	eachKind(t, levels, func(r *rig, k kind) {
		prepare := func(n uint64, id string) error {
			tx := r.begin(k.option)
			r.ok(r.put(tx, n, id))
			r.fails(tx.Prepare(""), libtp.ErrInvalid)
			r.fails(tx.Prepare(strings.Repeat("x", 201)), libtp.ErrTooLarge)
			defer func() { r.fails(tx.Commit(), libtp.ErrTxDone) }()
			return tx.Prepare(id)
		}
		r.ok(errors.Join(prepare(1, "b"), prepare(2, "a")))
		r.fails(prepare(3, "a"), libtp.ErrExists)
		r.listsPrepared("a", "b")
		r.ok(r.env.CommitPrepared(r.Context(), "a"))
		r.ok(prepare(4, "a"))
		r.ok(errors.Join(r.env.CommitPrepared(r.Context(), "a"), r.env.RollbackPrepared(r.Context(), "b")))
		r.sees(r.begin(), state{2: "a", 4: "a"})
	})
}

func TestPrepareValidates(t *testing.T) {
	eachKind(t, privateLevels, func(r *rig, k kind) {
		r.store(untouched)
		tx := r.begin(k.option)
		r.ok(r.touch(tx))
		r.store(state{10: "rival", 30: "rival"})
		r.fails(tx.Prepare("id"), libtp.ErrConflict)
		r.listsPrepared()
	})
}

func TestPreparedNumberHoldsItsSuccessorBack(t *testing.T) {
	r := newRig(t, methods[0])
	for _, resolve := range []func() error{
		func() error { return r.env.RollbackPrepared(t.Context(), "id") },
		func() error {
			second := r.blocks(func() error { return r.env.Update(t.Context(), r.extend("2"), libtp.InOrder(sequence, 2)) })
			return errors.Join(r.env.CommitPrepared(t.Context(), "id"), <-second)
		},
	} {
		tx := r.begin(libtp.InOrder(sequence, 1))
		r.ok(errors.Join(r.extend("1")(tx), tx.Prepare("id")))
		r = r.reopen()
		r.ok(resolve())
	}
	r.holds(state{1: "12"})
}
