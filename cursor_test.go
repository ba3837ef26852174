package libtp_test

import (
	"bytes"
	"context"
	"slices"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

func TestWritingDuringAScanVisitsEveryKeyOnce(t *testing.T) {
	t.Parallel()
	const records = 150
	type walk func(*libtp.Table, *libtp.Tx, func(key []byte))
	walks := map[string]walk{
		"All": func(table *libtp.Table, tx *libtp.Tx, visit func([]byte)) {
			for key := range table.All(tx) {
				visit(key)
			}
		},
		"Next": func(table *libtp.Table, tx *libtp.Tx, visit func([]byte)) {
			for c := table.Cursor(tx); c.Next(); {
				visit(c.Key())
			}
		},
		"Prev": func(table *libtp.Table, tx *libtp.Tx, visit func([]byte)) {
			for c := table.Cursor(tx); c.Prev(); {
				visit(c.Key())
			}
		},
	}
	env := envtest.New(t, &libtp.Options{NoSync: true})
	eachShape(t, func(t *testing.T, s shape) {
		table := envtest.Table(t, env, s.name, s.method, s.opts...)
		grow := func(tx *libtp.Tx, key []byte) error { return table.Put(tx, key, noise[:max(s.length, 200)]) }
		eachLevel(t, func(t *testing.T, level libtp.TxOption) {
			for name, walk := range walks {
				envtest.Update(t, env, fill(table, 1, records, nil))
				for _, write := range []func(*libtp.Tx, []byte) error{grow, table.Delete} {
					visits := make([]int, records)
					envtest.Update(t, env, func(tx *libtp.Tx) error {
						walk(table, tx, func(key []byte) {
							visits[numberIn(key)-1]++
							must(t, write(tx, key))
						})
						return nil
					}, level)
					if slices.Min(visits) != 1 || slices.Max(visits) != 1 {
						t.Fatalf("%s visited the keys %d times", name, visits)
					}
				}
				wantCount(t, env, table, 0)
			}
		})
	})
}

func TestAScanCutShortDoomsItsTransaction(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, nil)
	table := envtest.Table(t, env, "t", libtp.BTree())
	envtest.Update(t, env, fill(table, 1, 1000, nil))
	for _, run := range []func(context.Context, func(*libtp.Tx) error, ...libtp.TxOption) error{env.View, env.Update} {
		ctx, cancel := context.WithCancel(t.Context())
		wantError(t, run(ctx, func(tx *libtp.Tx) error {
			for range table.All(tx) {
				cancel()
			}
			return nil
		}), context.Canceled)
		cancel()
	}
}

func TestValuesOutliveTheirTransactionAndTheEnvironment(t *testing.T) {
	t.Parallel()
	for _, length := range []int{0, 100, 20_000} {
		env := envtest.New(t, nil)
		table := envtest.Table(t, env, "t", libtp.BTree())
		envtest.Update(t, env, fill(table, 1, 1, noise[:length]))
		tx := envtest.Begin(t, env)
		got, err := table.Get(tx, number(1))
		must(t, err)
		c := table.Cursor(tx)
		c.First()
		key, value := c.Key(), c.Value()
		must(t, tx.Commit())
		envtest.Update(t, env, fill(table, 1, 50, noise[1:][:length]))
		must(t, env.Close())
		if got == nil || !bytes.Equal(got, noise[:length]) || !bytes.Equal(value, got) || numberIn(key) != 1 {
			t.Errorf("a value of %d bytes has changed", length)
		}
	}
}

func TestWhatIsYieldedCanBeGivenBack(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, nil)
	table := envtest.Table(t, env, "t", libtp.BTree())
	eachLevel(t, func(t *testing.T, level libtp.TxOption) {
		for _, length := range []int{100, 20_000} {
			envtest.Update(t, env, fill(table, 1, 3, noise[:length]))
			envtest.Update(t, env, func(tx *libtp.Tx) error {
				for c := table.Cursor(tx); c.Next(); {
					must(t, c.Put(c.Value()[1:]))
					c.Seek(c.Key())
					must(t, c.Put(c.Value()[1:]))
				}
				key := number(2)
				value, err := table.GetInto(tx, key, key)
				must(t, err)
				return table.Put(tx, number(2), value[1:])
			}, level)
			wantValue(t, env, table, 2, noise[3:length])
			wantValue(t, env, table, 3, noise[2:length])
		}
	})
}
