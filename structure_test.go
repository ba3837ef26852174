package libtp_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/seeds"
)

// A churn fills and empties the blocks between some stable keys, so that pages split,
// merge and are reused under those who scan.
type churn struct {
	shape
	env   *libtp.Env
	table *libtp.Table
	whole bool // transactions are isolated, so a block is seen full or empty
}

const churnBlocks, churnBlockSize = 12, 40

// key is long in an ordered table, which makes for a tree of several levels.
func (c *churn) key(n int) []byte {
	if c.numbered {
		return number(n)
	}
	return append(make([]byte, 900), number(n)...)
}

func (c *churn) value(n, length int) []byte {
	if c.length != 0 {
		length = c.length
	}
	return noise[n:][:length]
}

// stable returns the key before a block.
func stable(block int) int { return 1 + block*churnBlockSize }

func (c *churn) rewrite(tx *libtp.Tx, block int, random *rand.Rand) error {
	empty := random.IntN(2) == 0
	for _, i := range random.Perm(churnBlockSize - 1) {
		var err error
		if n := stable(block) + 1 + i; empty {
			err = c.table.Delete(tx, c.key(n))
		} else {
			err = c.table.Put(tx, c.key(n), c.value(n, 1<<random.IntN(15)))
		}
		if err != nil {
			return err
		}
	}
	if c.whole && random.IntN(4) == 0 {
		return errChangedMind
	}
	return nil
}

func (c *churn) scan(tx *libtp.Tx, forward bool) error {
	var seen []int
	cursor, step := c.table.Cursor(tx), (*libtp.Cursor).Prev
	if forward {
		step = (*libtp.Cursor).Next
	}
	for step(cursor) {
		n := numberIn(cursor.Key()[len(cursor.Key())-8:])
		if seen = append(seen, n); !bytes.Equal(cursor.Value(), c.value(n, len(cursor.Value()))) {
			return fmt.Errorf("key %d has another's value", n)
		}
	}
	if err := cursor.Err(); err != nil {
		return err
	}
	if !forward {
		slices.Reverse(seen)
	}
	if !slices.IsSorted(seen) || len(slices.Compact(slices.Clone(seen))) != len(seen) {
		return fmt.Errorf("out of order (forward: %t): %d", forward, seen)
	}
	for block := range churnBlocks {
		from, to := slices.Index(seen, stable(block)), slices.Index(seen, stable(block+1))
		if from < 0 || to < 0 || c.whole && to-from != 1 && to-from != churnBlockSize {
			return fmt.Errorf("block %d is torn, or lacks a stable key (forward: %t): %d", block, forward, seen)
		}
		if _, err := c.table.Get(tx, c.key(stable(block))); err != nil {
			return err
		}
	}
	return nil
}

func (c *churn) run(t *testing.T) {
	const writers, readers = 6, 4
	envtest.Update(t, c.env, func(tx *libtp.Tx) (err error) {
		for block := 0; block <= churnBlocks && err == nil; block++ {
			err = c.table.Put(tx, c.key(stable(block)), c.value(stable(block), 10))
		}
		return err
	})
	var finished atomic.Int32
	seed := seeds.Pick(t)
	level := func(n int) libtp.TxOption {
		if !c.whole {
			n = 0
		}
		return libtp.WithIsolation(levels[n%len(levels)])
	}
	together(t, writers+readers, func(i int) (err error) {
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		if i >= writers {
			for n := i; finished.Load() < writers && err == nil; n++ {
				kind := libtp.ReadOnly()
				if i == writers {
					kind = level(n / 2)
				}
				err = c.env.Update(t.Context(), func(tx *libtp.Tx) error { return c.scan(tx, n%2 == 0) }, kind)
			}
			return err
		}
		defer finished.Add(1)
		for n := 0; n < scaled(25) && (err == nil || errors.Is(err, errChangedMind)); n++ {
			err = c.env.Update(t.Context(), func(tx *libtp.Tx) error {
				return c.rewrite(tx, random.IntN(churnBlocks), random)
			}, level(n))
		}
		if errors.Is(err, errChangedMind) {
			return nil
		}
		return err
	})
}

func TestScansMissNothingWhilePagesSplitAndMerge(t *testing.T) {
	for name, opts := range map[string]libtp.Options{
		"protected":   {NoSync: true, LockTimeout: -1, CacheSize: tinyCache},
		"unprotected": {Unprotected: true, CacheSize: tinyCache},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachShape(t, func(t *testing.T, s shape) {
				env := envtest.New(t, &opts)
				c := churn{s, env, envtest.Table(t, env, "t", s.method, s.opts...), !opts.Unprotected}
				c.run(t)
			})
		})
	}
}

func TestAppendersDoNotWaitForEachOther(t *testing.T) {
	t.Parallel()
	eachShape(t, func(t *testing.T, s shape) {
		if !s.numbered {
			return
		}
		const appenders, each = 8, 100
		env := envtest.New(t, &libtp.Options{CacheSize: tinyCache})
		table := envtest.Table(t, env, "t", s.method, s.opts...)
		var txs [appenders]*libtp.Tx
		var numbers [appenders * each]uint64
		for i := range txs {
			txs[i] = envtest.Begin(t, env, libtp.WithIsolation(levels[i%len(levels)]))
		}
		together(t, appenders, func(i int) (err error) {
			for n := i * each; n < (i+1)*each && err == nil; n++ {
				numbers[n], err = table.Append(txs[i], number(n))
			}
			return err
		})
		must(t, txs[0].Rollback())
		together(t, appenders-1, func(i int) error { return txs[1+i].Commit() })
		if waits := statsOf(t, env).Locks.Waits; waits != 0 {
			t.Errorf("there were %d waits for locks", waits)
		}
		wantCount(t, env, table, len(numbers)-each)
		for n := each; n < len(numbers); n++ {
			wantValue(t, env, table, int(numbers[n]), s.stored(number(n)))
		}
	})
}

func TestRecordNumbersAreNotGivenOutTwice(t *testing.T) {
	t.Parallel()
	eachShape(t, func(t *testing.T, s shape) {
		dir := t.TempDir()
		for want := uint64(1); want <= 4 && s.numbered; want++ {
			env := envtest.Open(t, dir, nil)
			table, tx := envtest.Table(t, env, "t", s.method, s.opts...), envtest.Begin(t, env)
			if got, err := table.Append(tx, nil); got != want {
				t.Fatalf("Append gave %d, %v; want %d", got, err, want)
			}
			if want%2 == 0 {
				must(t, errors.Join(table.Delete(tx, libtp.RecordKey(want)), tx.Commit()))
			}
			must(t, env.Close())
		}
	})
}

func TestAscendingLoadsFillTheirPages(t *testing.T) {
	t.Parallel()
	const records, length = 20_000, 200
	for _, runs := range []int{1, 4} {
		t.Run(fmt.Sprint(runs, " runs at once"), func(t *testing.T) {
			dir := t.TempDir()
			env := envtest.Open(t, dir, nil)
			table := envtest.Table(t, env, "t", libtp.BTree())
			envtest.Update(t, env, func(tx *libtp.Tx) (err error) {
				for n := 0; n < records && err == nil; n++ {
					err = table.Put(tx, number(n%runs<<32+n), noise[:length])
				}
				return err
			})
			must(t, env.Checkpoint(t.Context()))
			size, least := bytesIn(t, dir, "data.*"), int64(records*access.RecordSize(8, length))
			if size > least*115/100 {
				t.Errorf("%d bytes of records take %d", least, size)
			}
		})
	}
}

func TestEmptiedPagesAreReused(t *testing.T) {
	t.Parallel()
	eachShape(t, func(t *testing.T, s shape) {
		const records = 500
		dir := t.TempDir()
		env := envtest.Open(t, dir, &libtp.Options{NoSync: true})
		table := envtest.Table(t, env, "t", s.method, s.opts...)
		var first int64
		for round := range 8 {
			write := fill(table, 1+round*records, (round+1)*records, noise[:200])
			if round%2 == 1 {
				tx := envtest.Begin(t, env)
				must(t, errors.Join(write(tx), tx.Rollback()))
			} else {
				envtest.Update(t, env, write)
				envtest.Update(t, env, func(tx *libtp.Tx) error {
					for c := table.Cursor(tx); c.Next(); {
						must(t, c.Delete())
					}
					return nil
				})
			}
			must(t, env.Checkpoint(t.Context()))
			if round == 0 {
				first = bytesIn(t, dir, "data.*")
			}
		}
		if last := bytesIn(t, dir, "data.*"); last > first*5/2 {
			t.Errorf("the files have grown from %d bytes to %d", first, last)
		}
	})
}

func TestADroppedTableLosesItsFile(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	env := envtest.Open(t, dir, nil)
	before := bytesIn(t, dir, "data.*")
	envtest.Update(t, env, fill(envtest.Table(t, env, "t", libtp.BTree()), 1, 100, noise[:5000]))
	envtest.Update(t, env, func(tx *libtp.Tx) error { return tx.DropTable("t") })
	_, err := envtest.Begin(t, env).CreateTable("never committed", libtp.BTree())
	must(t, errors.Join(err, env.Close()))
	if after := bytesIn(t, dir, "data.*"); after != before {
		t.Errorf("the files took %d bytes before, and take %d", before, after)
	}
}
