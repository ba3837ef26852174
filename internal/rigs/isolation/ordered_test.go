package isolation

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
)

const (
	sequence     = "replica"
	journalTable = "journal"
)

func (r *rig) position() (at uint64) {
	envtest.View(r.T, r.env, func(tx *libtp.Tx) (err error) {
		at, err = tx.Position(sequence)
		return err
	})
	return at
}

// A replica applies a log of programs, in which all that one writes depends on all that
// it has read, and on the numbers that it got from Append.
type replica struct {
	env           *libtp.Env
	rows, journal rows
	seed          uint64
	// appends is off where kills would leave holes among the numbers.
	appends bool
}

func (p replica) program(tx *libtp.Tx, n uint64) error {
	rng := rand.New(rand.NewPCG(p.seed, n))
	from := 1 + rng.Uint64N(60)
	found, err := p.rows.scan(tx, from, from+3)
	if runtime.Gosched(); err != nil {
		return err
	}
	digest := crc32.ChecksumIEEE(fmt.Append(nil, n, found))
	if digest%7 == 0 {
		return errUndo
	}
	if p.appends && rng.IntN(4) == 0 {
		number, err := p.journal.table.Append(tx, fmt.Append(nil, n))
		if digest += uint32(number); err != nil {
			return err
		}
	}
	return p.rows.write(tx, state{1 + uint64(digest%60): fmt.Sprint(digest), 61 + n: fmt.Sprint(digest)})
}

// apply runs a number's program or, if that fails, records so under the same number.
func (p replica) apply(ctx context.Context, n uint64) error {
	err := p.env.Update(ctx, func(tx *libtp.Tx) error { return p.program(tx, n) }, libtp.InOrder(sequence, n))
	if errors.Is(err, errUndo) {
		err = p.env.Update(ctx, func(tx *libtp.Tx) error {
			return p.rows.write(tx, state{61 + n: "failed", 1 + n%60: absent})
		}, libtp.InOrder(sequence, n))
	}
	return err
}

// applyAll shares the numbers after the stored position among goroutines.
func (p replica) applyAll(ctx context.Context, last uint64, goroutines int, applied func(uint64)) error {
	var next atomic.Uint64
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	err := p.env.View(ctx, func(tx *libtp.Tx) error {
		at, err := tx.Position(sequence)
		next.Store(at)
		return err
	})
	var results []chan error
	for range goroutines {
		results = append(results, inBackground(func() error {
			for n := next.Add(1); n <= last; n = next.Add(1) {
				// A number may have been committed by a process that died before that showed.
				if err := p.apply(ctx, n); err != nil && !errors.Is(err, libtp.ErrExists) {
					cancel(err)
					return err
				}
				applied(n)
			}
			return nil
		}))
	}
	for _, result := range results {
		err = errors.Join(err, <-result)
	}
	return err
}

func (r *rig) replica(seed uint64, appends bool) replica {
	return replica{r.env, r.rows, r.newTable(journalTable), seed, appends}
}

func (r *rig) sameAs(serial *rig) {
	r.Helper()
	for _, name := range []string{tableName, journalTable} {
		want, err := serial.newTable(name).scan(serial.begin(libtp.ReadOnly()), 0, 1<<63)
		r.ok(err)
		table := *r
		table.rows = r.newTable(name)
		table.holds(want)
	}
	if got, want := r.position(), serial.position(); got != want {
		r.Errorf("the position is %d, want %d", got, want)
	}
}

func TestOrderedRunEqualsSerialRun(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		serial, parallel, seed, last := newRig(t, m), newRig(t, m), seeds.Pick(t), uint64(scaled(880))
		serial.ok(serial.replica(seed, m.numbered).applyAll(t.Context(), last, 1, func(uint64) {}))
		parallel.ok(parallel.replica(seed, m.numbered).applyAll(t.Context(), last, 6, func(uint64) {}))
		parallel.sameAs(serial)
	})
}

const crashedLogLength = 400

var applier = childRole("applier", func(env *libtp.Env, r rows, args []string) (string, error) {
	seed, err := strconv.ParseUint(args[0], 10, 64)
	if err != nil {
		return "", err
	}
	return "done", replica{env: env, rows: r, seed: seed}.applyAll(background, crashedLogLength, 4, func(n uint64) {
		if n%50 == 0 {
			proctest.Say(fmt.Sprint(n))
		}
	})
})

func TestOrderedRunResumesAfterCrashes(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		serial, r, seed := newRig(t, m), newRig(t, m), seeds.Pick(t)
		serial.ok(serial.replica(seed, false).applyAll(t.Context(), crashedLogLength, 1, func(uint64) {}))
		for crashes := 0; r.position() < crashedLogLength; crashes++ {
			if crashes%2 == 0 {
				r.ok(r.env.Close()) // so that the child is the only process
			}
			said := r.inChild(applier, fmt.Sprint(seed))
			if crashes%2 == 0 {
				r = r.another()
			}
			if n, _ := strconv.ParseUint(said, 10, 64); r.position() < n {
				t.Fatalf("number %d was acknowledged, and the position is %d", n, r.position())
			}
		}
		r.sameAs(serial)
	})
}

// ahead starts number n before its turn, and returns once its function has run.
func (r *rig) ahead(n uint64, fn func(*libtp.Tx) error) chan error {
	var ran atomic.Bool
	result := inBackground(func() error {
		return r.env.Update(r.Context(), func(tx *libtp.Tx) error {
			defer ran.Store(true)
			return fn(tx)
		}, libtp.InOrder(sequence, n))
	})
	r.await("the function to run", func() bool { return ran.Load() || len(result) > 0 })
	return result
}

func (r *rig) extend(suffix string) func(*libtp.Tx) error {
	return func(tx *libtp.Tx) error {
		value, err := r.get(tx, 1)
		return errors.Join(err, r.put(tx, 1, value+suffix))
	}
}

func TestLaterNumbersWaitAndNeverBlockEarlierOnes(t *testing.T) {
	eachKind(t, levels, func(r *rig, k kind) {
		other := r.another()
		third, second := other.ahead(3, other.extend("3")), r.ahead(2, r.extend("2"))
		idle := r.begin(libtp.InOrder(sequence, 4), k.option)
		r.ok(r.extend("4")(idle))

		abandoned := r.begin(libtp.InOrder(sequence, 1), k.option)
		r.ok(errors.Join(r.extend("lost")(abandoned), abandoned.Rollback()))
		if r.position() != 0 || len(second)+len(third) > 0 {
			r.Fatal("a rollback has advanced the sequence")
		}
		r.update(r.extend("1"), libtp.InOrder(sequence, 1), k.option)
		r.ok(errors.Join(<-second, <-third))
		r.fails(idle.Commit(), libtp.ErrConflict)
		r.holds(state{1: "123"})
	})
}

func TestNumberIsUsedOnceUntilThePositionIsSet(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r := newRig(t, m)
		run := func(n uint64) error {
			return r.env.Update(t.Context(), r.extend(fmt.Sprint(n)), libtp.InOrder(sequence, n))
		}
		moveTo := func(n uint64) { r.update(func(tx *libtp.Tx) error { return tx.SetPosition(sequence, n) }) }
		r.fails(run(0), libtp.ErrInvalid)
		twin, otherTwin := r.ahead(2, r.extend("2")), r.ahead(2, r.extend("2"))
		r.ok(run(1))
		results := []error{<-twin, <-otherTwin}
		if r.fails(errors.Join(results...), libtp.ErrExists); !slices.Contains(results, nil) {
			t.Fatalf("neither of two with one number committed: %v", results)
		}
		r.fails(run(1), libtp.ErrExists)

		skipped, next := r.ahead(5, r.extend("5")), r.ahead(8, r.extend("8"))
		moveTo(7)
		r.fails(<-skipped, libtp.ErrExists)
		r.ok(<-next)
		moveTo(0)
		r.ok(run(1))
		if r = r.reopen(); r.position() != 1 {
			t.Errorf("the position is %d, want 1", r.position())
		}
		r.holds(state{1: "1281"})
	})
}

func TestErrorAheadOfTurnCountsOnlyIfItHoldsInTurn(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r := newRig(t, m)
		needs := func(n uint64) func(*libtp.Tx) error {
			return func(tx *libtp.Tx) error { _, err := r.table.Get(tx, libtp.RecordKey(n)); return err }
		}
		second, third := r.ahead(2, needs(1)), r.ahead(3, needs(2))
		r.update(r.extend("made"), libtp.InOrder(sequence, 1))
		r.ok(<-second)
		if r.fails(<-third, libtp.ErrNotFound); r.position() != 2 {
			t.Errorf("the position is %d, want 2", r.position())
		}
	})
}

func TestAppendAheadOfTurnGetsItsSerialNumber(t *testing.T) {
	programs := map[string]func(*rig, *libtp.Tx) error{
		"append and delete": func(r *rig, tx *libtp.Tx) error { return errors.Join(r.enqueue(tx, 0, "a"), r.put(tx, 1, absent)) },
		"put and delete":    func(r *rig, tx *libtp.Tx) error { return errors.Join(r.put(tx, 9, "a"), r.put(tx, 9, absent)) },
		"put, delete and append": func(r *rig, tx *libtp.Tx) error {
			return errors.Join(r.put(tx, 9, "a"), r.put(tx, 9, absent), r.enqueue(tx, 0, "b"))
		},
		"undone append": func(r *rig, tx *libtp.Tx) error {
			_ = tx.Nested(func(tx *libtp.Tx) error { return errors.Join(r.enqueue(tx, 0, "a"), errUndo) })
			return nil
		},
		"undone put": func(r *rig, tx *libtp.Tx) error {
			_ = tx.Nested(func(tx *libtp.Tx) error { return errors.Join(r.put(tx, 9, "a"), errUndo) })
			return nil
		},
		"failed append": func(r *rig, tx *libtp.Tx) error { return errors.Join(r.enqueue(tx, 0, "a"), errUndo) },
	}
	nextNumber := func(r *rig, program func(*rig, *libtp.Tx) error, early bool) (n uint64) {
		first := func() { r.update(func(*libtp.Tx) error { return nil }, libtp.InOrder(sequence, 1)) }
		if !early {
			first()
		}
		result := r.ahead(2, func(tx *libtp.Tx) error { return program(r, tx) })
		if early {
			first()
		}
		if err := <-result; !errors.Is(err, errUndo) {
			r.ok(err)
		}
		r.update(func(tx *libtp.Tx) (err error) { n, err = r.table.Append(tx, nil); return err })
		return n
	}
	eachMethod(t, func(t *testing.T, m method) {
		for name, program := range programs {
			if !m.numbered {
				break
			}
			if got, want := nextNumber(newRig(t, m), program, true), nextNumber(newRig(t, m), program, false); got != want {
				t.Errorf("after %s the next number is %d, and one by one it is %d", name, got, want)
			}
		}
	})
}

func TestWaitForATurnOutlastsTheLogRetention(t *testing.T) {
	opts := options()
	opts.LogRetention = 64 << 10
	r := openRig(t, t.TempDir(), opts, libtp.BTree())
	second := r.ahead(2, r.extend("2"))
	r.store(state{2: padded("bulk", 4*int(opts.LogRetention))})
	r.checkpoint()
	r.update(r.extend("1"), libtp.InOrder(sequence, 1))
	r.ok(<-second)
}
