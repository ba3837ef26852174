package isolation

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/libtp/libtp"
)

// Clients read one shared row, and scan, insert, update and delete rows of their own,
// which lie between everybody else's. Commit is never tried twice.
func TestDisjointRowsNeverConflict(t *testing.T) {
	const clients, shared = 8, 1
	eachKind(t, privateLevels, func(r *rig, k kind) {
		r.store(state{shared: "shared"})
		rounds, stages := uint64(scaled(88)), []*rig{r, r.another()}
		own := func(client, round uint64) uint64 { return 2 + round*clients + client }
		step := func(r *rig, client, round uint64) error {
			tx, err := r.env.Begin(r.Context(), k.option)
			if err != nil {
				return err
			}
			n := own(client, round)
			_, getErr := r.get(tx, shared)
			_, scanErr := r.scan(tx, n, n+1)
			return errors.Join(getErr, scanErr, r.table.Insert(tx, libtp.RecordKey(n), []byte("new")),
				r.write(tx, state{own(client, round/2): absent, own(client, rounds+round%3): fmt.Sprint(round)}), tx.Commit())
		}
		var results []chan error
		for client := range uint64(clients) {
			results = append(results, inBackground(func() (err error) {
				for round := uint64(0); round < rounds && err == nil; round++ {
					err = step(stages[client%2], client, round)
				}
				return err
			}))
		}
		for _, result := range results {
			if err := <-result; err != nil {
				r.Error(err)
			}
		}
	})
}

func TestAppendersNeverConflict(t *testing.T) {
	eachKind(t, privateLevels, func(r *rig, k kind) {
		first, second := r.begin(k.option), r.begin(k.option)
		r.ok(errors.Join(r.enqueue(first, 1, "a"), r.enqueue(second, 2, "b"), r.enqueue(first, 3, "c")))
		r.update(func(tx *libtp.Tx) error { return r.enqueue(tx, 4, "d") })
		r.ok(errors.Join(second.Commit(), first.Commit()))
		r.holds(state{1: "a", 2: "b", 3: "c", 4: "d"})
	})
}

func TestWhatConflicts(t *testing.T) {
	get := func(n uint64) func(*rig, *libtp.Tx) error {
		return func(r *rig, tx *libtp.Tx) error { _, err := r.get(tx, n); return err }
	}
	scan := func(r *rig, tx *libtp.Tx) error { _, err := r.scan(tx, 10, 25); return err }
	put := func(r *rig, tx *libtp.Tx) error { return r.put(tx, 20, "mine") }
	forUpdate := func(r *rig, tx *libtp.Tx) error {
		_, err := r.table.GetForUpdate(tx, libtp.RecordKey(20))
		return err
	}
	insert := func(r *rig, tx *libtp.Tx) error { return r.table.Insert(tx, libtp.RecordKey(15), []byte("mine")) }
	last := func(r *rig, tx *libtp.Tx) error {
		// In a hash table, only a walk over all of it is sure to pass where a new row goes.
		c := r.table.Cursor(tx)
		for more := c.Last(); more && hashed(r.table.Method()); {
			more = c.Prev()
		}
		return tx.Err()
	}
	cases := []struct {
		name                 string
		mine                 func(*rig, *libtp.Tx) error
		theirs               state
		optimistic, snapshot bool
	}{
		{"a read row changes", get(20), state{20: "x"}, true, false},
		{"a read row goes", get(20), state{20: absent}, true, false},
		{"a missing row comes", get(15), state{15: "x"}, true, false},
		{"a neighbour comes", get(15), state{16: "x"}, false, false},
		{"a row comes into a range", scan, state{24: "x"}, true, false},
		{"a row leaves a range", scan, state{20: absent}, true, false},
		{"rows come just outside a range", scan, state{9: "x", 25: "x"}, false, false},
		{"a row comes after the last", last, state{200: "x"}, true, false},
		{"a blind write", put, state{20: "x"}, false, true},
		{"a read for update", forUpdate, state{20: "x"}, true, true},
		{"two inserts", insert, state{15: "x"}, true, true},
	}
	eachKind(t, privateLevels, func(r *rig, k kind) {
		for _, c := range cases {
			r.store(state{9: absent, 10: "a", 15: absent, 16: absent, 20: "b", 24: absent, 25: absent, 30: "c", 200: absent})
			tx := r.begin(k.option)
			r.ok(errors.Join(c.mine(r, tx), r.put(tx, 5, c.name)))
			r.store(c.theirs)
			r.checkpoint() // purge must leave the evidence
			want := k == optimistic && c.optimistic || k == snapshot && c.snapshot
			if err := tx.Commit(); errors.Is(err, libtp.ErrConflict) != want || err != nil && !want {
				r.Errorf("%s: Commit returned %v; want a conflict: %t", c.name, err, want)
			}
		}
	})
}

// A quick transaction gets in during every run of the slow one, until that takes locks.
func TestSlowTransactionIsNotStarved(t *testing.T) {
	eachKind(t, privateLevels, func(r *rig, k kind) {
		runs, waits := 0, r.stats().Locks.Waits
		var quick chan error
		r.update(func(tx *libtp.Tx) error {
			if runs++; runs > 4 {
				return errors.New("it has lost more than three times")
			}
			if _, err := r.table.GetForUpdate(tx, libtp.RecordKey(1)); err != nil && !errors.Is(err, libtp.ErrNotFound) {
				return err
			}
			quick = inBackground(func() error {
				return r.env.Update(r.Context(), func(tx *libtp.Tx) error { return r.put(tx, 1, "quick") })
			})
			r.await("the quick one", func() bool { return len(quick) > 0 || r.stats().Locks.Waits > waits })
			return r.write(tx, state{1: "slow", 2: fmt.Sprint(runs)})
		}, k.option)
		r.ok(<-quick)
		r.holds(state{1: "quick", 2: "4"})
	})
}

func TestWriteSetPastItsLimitPointsToLocking(t *testing.T) {
	const limit = 64 << 20 // as the manual says
	r, value := newRig(t, methods[0]), make([]byte, limit/8)
	for _, k := range privateLevels {
		written := uint64(0)
		err := r.env.Update(t.Context(), func(tx *libtp.Tx) (err error) {
			for written = range uint64(9) {
				if err = r.table.Put(tx, libtp.RecordKey(written), value); err != nil {
					break
				}
			}
			return err
		}, k.option)
		if r.fails(err, libtp.ErrTooLarge); written != 7 || !strings.Contains(err.Error(), "Locking") || !strings.Contains(err.Error(), "64 MiB") {
			t.Errorf("%s, after %d writes: %v", k.name, written, err)
		}
	}
	r.holds(state{})
}
