package libtp_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
)

// calls are things to try, by name.
type calls map[string]func() error

// mustFail requires every call to fail with want, and none to panic.
func (all calls) mustFail(t *testing.T, want error, words ...string) {
	t.Helper()
	for name, call := range all {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if p := recover(); p != nil {
					t.Errorf("panic: %v", p)
				}
			}()
			wantError(t, call(), want, words...)
		})
	}
}

func failure[T any](_ T, err error) error { return err }

func nothing(*libtp.Tx) error { return nil }

func writesOf(table *libtp.Table, tx *libtp.Tx, key, value []byte) calls {
	return calls{
		"Put":    func() error { return table.Put(tx, key, value) },
		"Insert": func() error { return table.Insert(tx, key, value) },
	}
}

func keyedCalls(table *libtp.Table, tx *libtp.Tx, key []byte) calls {
	all := writesOf(table, tx, key, nil)
	all["Get"] = func() error { return failure(table.Get(tx, key)) }
	all["GetInto"] = func() error { return failure(table.GetInto(tx, key, nil)) }
	all["GetForUpdate"] = func() error { return failure(table.GetForUpdate(tx, key)) }
	all["Delete"] = func() error { return table.Delete(tx, key) }
	return all
}

func cursorCalls(c *libtp.Cursor) calls {
	move := func(step func() bool) func() error {
		return func() error {
			if step() || c.Key() != nil || c.Value() != nil {
				return errors.New("the cursor is on a record")
			}
			return c.Err()
		}
	}
	return calls{
		"First": move(c.First), "Last": move(c.Last), "Next": move(c.Next), "Prev": move(c.Prev),
		"Seek": move(func() bool { return c.Seek(nil) }),
	}
}

func txCalls(tx *libtp.Tx) calls {
	return calls{
		"Commit":      tx.Commit,
		"Nested":      func() error { return tx.Nested(nothing) },
		"CreateTable": func() error { return failure(tx.CreateTable("new", libtp.BTree())) },
		"OpenTable":   func() error { return failure(tx.OpenTable("t")) },
		"RenameTable": func() error { return tx.RenameTable("t", "new") },
		"DropTable":   func() error { return tx.DropTable("t") },
		"Tables":      func() error { return failure(tx.Tables()) },
		"Position":    func() error { return failure(tx.Position("s")) },
		"SetPosition": func() error { return tx.SetPosition("s", 1) },
		"Prepare":     func() error { return tx.Prepare("id") },
		"Pause":       func() error { return failure(tx.Pause(time.Second)) },
	}
}

func envCalls(ctx context.Context, env *libtp.Env) calls {
	return calls{
		"Update":           func() error { return env.Update(ctx, nothing) },
		"View":             func() error { return env.View(ctx, nothing) },
		"Begin":            func() error { return failure(env.Begin(ctx)) },
		"Table":            func() error { return failure(env.Table(ctx, "t", libtp.BTree())) },
		"Sync":             func() error { return env.Sync(ctx) },
		"Checkpoint":       func() error { return env.Checkpoint(ctx) },
		"Verify":           func() error { return env.Verify(ctx) },
		"Stats":            func() error { return failure(env.Stats(ctx)) },
		"Prepared":         func() error { return failure(env.Prepared(ctx)) },
		"CommitPrepared":   func() error { return env.CommitPrepared(ctx, "id") },
		"RollbackPrepared": func() error { return env.RollbackPrepared(ctx, "id") },
	}
}

// unchanging returns an environment with one record in table "t". That must be all it
// holds when the test ends.
func unchanging(t *testing.T, m access.Method) (*libtp.Env, *libtp.Table) {
	t.Parallel()
	dir := t.TempDir()
	env := envtest.Open(t, dir, nil)
	table := envtest.Table(t, env, "t", m)
	envtest.Update(t, env, fill(table, 1, 1, number(1)))
	witness := envtest.Open(t, dir, nil)
	seen := envtest.Table(t, witness, "t", m)
	t.Cleanup(func() {
		must(t, witness.View(context.Background(), func(tx *libtp.Tx) error {
			names, err := tx.Tables()
			if c := seen.Cursor(tx); len(names) != 1 || !c.First() || numberIn(c.Value()) != 1 || c.Next() {
				t.Errorf("something has changed; the tables are %q", names)
			}
			return err
		}))
	})
	return env, table
}
