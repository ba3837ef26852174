package libtp_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

func TestAContendedCounterEndsExact(t *testing.T) {
	t.Parallel()
	eachLevel(t, func(t *testing.T, level libtp.TxOption) {
		dir, opts, each := t.TempDir(), &libtp.Options{NoSync: true, LockTimeout: -1}, scaled(200)
		envs := []*libtp.Env{envtest.Open(t, dir, opts), envtest.Open(t, dir, opts)}
		together(t, 16, func(i int) error {
			env := envs[i%2]
			table, err := env.Table(t.Context(), "t", libtp.BTree())
			for n := 0; n < each && err == nil; n++ {
				err = env.Update(t.Context(), func(tx *libtp.Tx) error { return add(tx, table, 1, 1) }, level)
			}
			return err
		})
		wantValue(t, envs[0], envtest.Table(t, envs[0], "t", libtp.BTree()), 1, number(16*each))
	})
}

func TestATransactionMovesBetweenGoroutines(t *testing.T) {
	t.Parallel()
	eachLevel(t, func(t *testing.T, level libtp.TxOption) {
		env := envtest.New(t, nil)
		table := envtest.Table(t, env, "t", libtp.BTree())
		tx := envtest.Begin(t, env, level)
		c := table.Cursor(tx)
		for n := range 50 {
			together(t, 1, func(int) error {
				if err := table.Put(tx, number(n), nil); err != nil || !c.Next() || numberIn(c.Key()) != n {
					return fmt.Errorf("step %d came to %x: %w", n, c.Key(), errors.Join(err, c.Err()))
				}
				return nil
			})
		}
		together(t, 1, func(int) error { return tx.Commit() })
		wantCount(t, env, table, 50)
	})
}

func TestWritersGoOnDuringAScan(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, &libtp.Options{NoSync: true})
	table := envtest.Table(t, env, "t", libtp.BTree())
	envtest.Update(t, env, fill(table, 1, 300, noise[:100]))
	seen := 0
	envtest.View(t, env, func(tx *libtp.Tx) error {
		for key, value := range table.All(tx) {
			if seen++; numberIn(key) != seen || len(value) != 100 {
				t.Fatalf("record %d is %x, of %d bytes", seen, key, len(value))
			}
			envtest.Update(t, env, fill(table, seen, seen+1, noise[:900]))
		}
		return nil
	})
	if seen != 300 {
		t.Errorf("the scan saw %d records, want 300", seen)
	}
}

func TestAWaitOnOneselfEndsAndNamesTheHolder(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, &libtp.Options{LockTimeout: 20 * time.Millisecond})
	table := envtest.Table(t, env, "ledger", libtp.BTree())
	envtest.Update(t, env, func(tx *libtp.Tx) error {
		must(t, table.Put(tx, number(1), []byte("outer")))
		err := env.Update(t.Context(), fill(table, 0, 1, []byte("inner")))
		wantError(t, err, libtp.ErrLockTimeout, "ledger", "this same process", strconv.Itoa(os.Getpid()))
		return nil
	})
	wantValue(t, env, table, 1, []byte("outer"))
	wantCount(t, env, table, 1)
}

func TestCancellingEndsAWaitAndLeaksNothing(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, &libtp.Options{LockTimeout: -1})
	table, own := envtest.Table(t, env, "t", libtp.BTree()), envtest.Table(t, env, "own", libtp.BTree())
	update := func(fn func(*libtp.Tx) error, opts ...libtp.TxOption) func(context.Context) error {
		return func(ctx context.Context) error {
			return env.Update(ctx, func(tx *libtp.Tx) error {
				if err := own.Put(tx, number(1), nil); err != nil {
					return err
				}
				return fn(tx)
			}, opts...)
		}
	}
	for name, wait := range map[string]func(context.Context) error{
		"Put":                 update(fill(table, 1, 1, nil)),
		"Get":                 update(func(tx *libtp.Tx) error { return add(tx, table, 1, 1) }),
		"a cursor":            update(func(tx *libtp.Tx) error { table.Cursor(tx).Last(); return nil }),
		"DropTable":           update(func(tx *libtp.Tx) error { return tx.DropTable("t") }),
		"optimistic commit":   update(fill(table, 1, 1, nil), libtp.WithIsolation(libtp.Optimistic)),
		"the locks of Verify": env.Verify,
	} {
		t.Run(name, func(t *testing.T) {
			blocker := envtest.Begin(t, env)
			must(t, table.Put(blocker, number(1), number(0)))
			ctx, cancel := context.WithCancel(t.Context())
			result, waits := make(chan error), statsOf(t, env).Locks.Waits
			go func() { result <- wait(ctx) }()
			awaitLockWaits(t, env, waits+1)
			cancel()
			wantError(t, <-result, context.Canceled)
			must(t, blocker.Rollback())
			must(t, env.Verify(t.Context())) // which would wait for a lock that was left
			wantCount(t, env, own, 0)
			if live := statsOf(t, env).Transactions; live.Writers != 0 || live.Snapshots != 0 {
				t.Errorf("left behind: %+v", live)
			}
		})
	}
	t.Run("a turn that never comes", func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		defer cancel()
		wantError(t, update(fill(table, 1, 1, nil), libtp.InOrder("s", 2))(ctx), context.DeadlineExceeded)
		wantCount(t, env, own, 0)
	})
}

func TestACancelledTransactionDoesNotCommit(t *testing.T) {
	t.Parallel()
	eachLevel(t, func(t *testing.T, level libtp.TxOption) {
		env := envtest.New(t, nil)
		table := envtest.Table(t, env, "t", libtp.BTree())
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		tx, err := env.Begin(ctx, level)
		must(t, err)
		must(t, fill(table, 1, 500, noise[:100])(tx))
		cancel()
		wantError(t, tx.Commit(), context.Canceled)
		wantError(t, env.Update(ctx, fill(table, 1, 1, nil), level), context.Canceled)
		wantCount(t, env, table, 0)
	})
}

func TestCallsThatRaceCloseFinishOrFailWithErrClosed(t *testing.T) {
	t.Parallel()
	dir, committed := t.TempDir(), make([]int, 8)
	for range 1 + scaled(5) {
		env := envtest.Open(t, dir, &libtp.Options{CacheSize: tinyCache})
		table := envtest.Table(t, env, "t", libtp.BTree())
		calls := []func(i int) error{
			func(i int) error {
				err := env.Update(t.Context(), func(tx *libtp.Tx) error {
					if err := add(tx, table, i, 1); err != nil {
						return err
					}
					return table.Put(tx, number(100), noise[:20_000])
				}, libtp.WithIsolation(levels[i%len(levels)]))
				if err == nil {
					committed[i]++
				}
				return err
			},
			func(int) error {
				return env.View(t.Context(), func(tx *libtp.Tx) error {
					for c := table.Cursor(tx); c.Prev(); {
						scribble(c.Value())
					}
					return nil
				})
			},
			func(int) error { _, err := env.Stats(t.Context()); return err },
			func(int) error { return env.Sync(t.Context()) },
			func(int) error { return env.Checkpoint(t.Context()) },
		}
		var busy sync.WaitGroup
		busy.Add(len(committed))
		together(t, len(committed)+2, func(i int) error {
			if i >= len(committed) {
				busy.Wait()
				return env.Close()
			}
			started := sync.OnceFunc(busy.Done)
			defer started()
			for n := 0; ; n++ {
				if err := calls[n%len(calls)](i); errors.Is(err, libtp.ErrClosed) && !errors.Is(err, libtp.ErrCommitUnknown) {
					return nil
				} else if err != nil {
					return err
				}
				started()
			}
		})
	}
	env := envtest.Open(t, dir, nil)
	for i, count := range committed {
		wantValue(t, env, envtest.Table(t, env, "t", libtp.BTree()), i, number(count))
	}
}

func TestCloseEndsAWaitForALock(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	stays, leaves := envtest.Open(t, dir, nil), envtest.Open(t, dir, &libtp.Options{LockTimeout: -1})
	table, blocker := envtest.Table(t, stays, "t", libtp.BTree()), envtest.Begin(t, stays)
	must(t, table.Put(blocker, number(2), nil))
	result, write := make(chan error), fill(envtest.Table(t, leaves, "t", libtp.BTree()), 1, 2, nil)
	go func() { result <- leaves.Update(t.Context(), write) }()
	awaitLockWaits(t, stays, 1)
	must(t, leaves.Close())
	wantError(t, <-result, libtp.ErrClosed)
	must(t, table.Insert(blocker, number(1), nil))
	must(t, blocker.Commit())
}
