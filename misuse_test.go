package libtp_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
)

func TestNilIsAnErrorAndNoPanic(t *testing.T) {
	env, table := unchanging(t, libtp.BTree())
	var none context.Context
	for name, group := range map[string]func(*libtp.Tx) calls{
		"context":          func(*libtp.Tx) calls { return envCalls(none, env) },
		"Env":              func(*libtp.Tx) calls { return envCalls(t.Context(), nil) },
		"zero Env":         func(*libtp.Tx) calls { return envCalls(t.Context(), new(libtp.Env)) },
		"Tx":               func(*libtp.Tx) calls { return txCalls(nil) },
		"Tx for a table":   func(*libtp.Tx) calls { return keyedCalls(table, nil, nil) },
		"Tx for a cursor":  func(*libtp.Tx) calls { return cursorCalls(table.Cursor(nil)) },
		"Table":            func(tx *libtp.Tx) calls { return keyedCalls(nil, tx, nil) },
		"zero Table":       func(tx *libtp.Tx) calls { return keyedCalls(new(libtp.Table), tx, nil) },
		"Table for cursor": func(tx *libtp.Tx) calls { return cursorCalls((*libtp.Table)(nil).Cursor(tx)) },
		"zero Cursor":      func(*libtp.Tx) calls { return cursorCalls(new(libtp.Cursor)) },
		"others": func(tx *libtp.Tx) calls {
			return calls{
				"Update":         func() error { return env.Update(t.Context(), nil) },
				"View":           func() error { return env.View(t.Context(), nil) },
				"Nested":         func() error { return tx.Nested(nil) },
				"Append":         func() error { return failure((*libtp.Table)(nil).Append(tx, nil)) },
				"method":         func() error { return failure(env.Table(t.Context(), "t", nil)) },
				"new method":     func() error { return failure(tx.CreateTable("new", nil)) },
				"Err":            (*libtp.Tx)(nil).Err,
				"token":          func() error { return failure(env.Resume(t.Context(), nil)) },
				"Resume context": func() error { return failure(env.Resume(none, nil)) },
			}
		},
	} {
		t.Run(name, func(t *testing.T) { group(envtest.Begin(t, env)).mustFail(t, libtp.ErrInvalid) })
	}
	for range table.All(nil) {
		t.Error("a scan with no transaction yielded")
	}
	must(t, (*libtp.Tx)(nil).Rollback())
}

func TestCloseAfterAFailedOpenIsHarmless(t *testing.T) {
	env, err := libtp.Open("", nil)
	wantError(t, err, libtp.ErrInvalid)
	calls{"Close": env.Close}.mustFail(t, nil)
}

func TestAnEndedTransactionIsOfNoUse(t *testing.T) {
	env, table := unchanging(t, libtp.BTree())
	for name, end := range map[string]func(*libtp.Tx) error{"Commit": (*libtp.Tx).Commit, "Rollback": (*libtp.Tx).Rollback} {
		t.Run(name, func(t *testing.T) {
			tx := envtest.Begin(t, env)
			c := table.Cursor(tx)
			c.First()
			must(t, end(tx))
			next := envtest.Begin(t, env) // which may be given the memory of the other
			txCalls(tx).mustFail(t, libtp.ErrTxDone)
			keyedCalls(table, tx, number(1)).mustFail(t, libtp.ErrTxDone)
			calls{"Cursor.Put": func() error { return c.Put(nil) }, "Cursor.Delete": c.Delete}.mustFail(t, libtp.ErrTxDone)
			cursorCalls(c).mustFail(t, libtp.ErrTxDone)
			for range table.All(tx) {
				t.Error("a scan yielded")
			}
			wantError(t, tx.Err(), libtp.ErrTxDone)
			must(t, errors.Join(tx.Rollback(), next.Commit()))
		})
	}
}

func TestAClosedEnvIsOfNoUse(t *testing.T) {
	env, table := unchanging(t, libtp.BTree())
	var open []*libtp.Tx
	for i, level := range levels {
		open = append(open, envtest.Begin(t, env, libtp.WithIsolation(level)))
		must(t, table.Put(open[i], number(2+i), nil))
	}
	untouched := envtest.Begin(t, env)
	must(t, errors.Join(env.Close(), env.Close()))
	envCalls(t.Context(), env).mustFail(t, libtp.ErrClosed)
	keyedCalls(table, untouched, number(1)).mustFail(t, libtp.ErrClosed)
	cursorCalls(table.Cursor(untouched)).mustFail(t, libtp.ErrClosed)
	for _, tx := range open {
		wantError(t, tx.Commit(), libtp.ErrClosed)
	}
}

func TestUpdateAloneEndsItsTransaction(t *testing.T) {
	env, table := unchanging(t, libtp.BTree())
	eachLevel(t, func(t *testing.T, level libtp.TxOption) {
		update := func(then func(*libtp.Tx) error) error {
			return env.Update(t.Context(), func(tx *libtp.Tx) error {
				must(t, fill(table, 1, 2, nil)(tx))
				return then(tx)
			}, level)
		}
		wantError(t, update((*libtp.Tx).Commit), libtp.ErrInvalid, "inside Update")
		wantError(t, update(func(tx *libtp.Tx) error { return tx.Prepare("id") }), libtp.ErrInvalid)
		wantError(t, update(func(tx *libtp.Tx) error { return failure(tx.Pause(time.Second)) }), libtp.ErrInvalid)
		wantError(t, update((*libtp.Tx).Rollback), libtp.ErrTxDone)
		wantError(t, update(func(tx *libtp.Tx) error { return tx.Nested((*libtp.Tx).Rollback) }), libtp.ErrTxDone)
		wantError(t, envtest.Begin(t, env, level).Nested((*libtp.Tx).Commit), libtp.ErrInvalid)

		defer func() {
			if p := recover(); p != "dropped it" {
				t.Errorf("the panic came out as %v", p)
			}
		}()
		_ = update(func(tx *libtp.Tx) error { return tx.Nested(func(*libtp.Tx) error { panic("dropped it") }) })
	})
}

func TestAHandleWorksOnlyWhereItsTableIs(t *testing.T) {
	env, _ := unchanging(t, libtp.BTree())
	foreign := envtest.Table(t, envtest.New(t, nil), "t", libtp.BTree())
	dropped := envtest.Table(t, env, "dropped", libtp.BTree())
	envtest.Update(t, env, func(tx *libtp.Tx) error { return tx.DropTable("dropped") })
	tx := envtest.Begin(t, env)
	unborn, err := tx.CreateTable("unborn", libtp.BTree())
	must(t, errors.Join(err, tx.Rollback()))
	eachLevel(t, func(t *testing.T, level libtp.TxOption) {
		for table, want := range map[*libtp.Table]error{foreign: libtp.ErrInvalid, dropped: libtp.ErrNotFound, unborn: libtp.ErrNotFound} {
			tx := envtest.Begin(t, env, level)
			keyedCalls(table, tx, number(1)).mustFail(t, want, table.Name())
			must(t, tx.Err())
			cursorCalls(table.Cursor(tx)).mustFail(t, want, table.Name())
			wantError(t, tx.Commit(), want)
		}
	})
}

type unlisted struct{ access.Method }

func (unlisted) Name() string { return "unlisted" }

func TestSenselessArgumentsAreRefused(t *testing.T) {
	env, table := unchanging(t, libtp.Recno(8))
	open := func(name string, m access.Method, opts ...libtp.TableOption) func() error {
		return func() error { return failure(env.Table(t.Context(), name, m, opts...)) }
	}
	begin := func(opts ...libtp.TxOption) func() error {
		return func() error { return env.Update(t.Context(), fill(table, 2, 2, nil), opts...) }
	}
	calls{
		"B-tree": open("t", libtp.BTree()), "other length": open("t", libtp.Recno(9)), "variable": open("t", libtp.Recno(0)),
	}.mustFail(t, libtp.ErrInvalid, `"t"`, "length 8")
	calls{
		"other pad":         open("t", libtp.Recno(8), libtp.Pad(' ')),
		"pad for a B-tree":  open("new", libtp.BTree(), libtp.Pad(' ')),
		"negative length":   open("new", libtp.Recno(-1)),
		"unlisted method":   open("new", unlisted{libtp.BTree()}),
		"no name":           open("", libtp.BTree()),
		"no such level":     begin(libtp.WithIsolation(99)),
		"number zero":       begin(libtp.InOrder("s", 0)),
		"nameless sequence": begin(libtp.InOrder("", 1)),
		"ordered reader":    begin(libtp.InOrder("s", 1), libtp.ReadOnly()),
	}.mustFail(t, libtp.ErrInvalid)
	envtest.Update(t, env, func(tx *libtp.Tx) error {
		calls{
			"open":   func() error { return failure(tx.OpenTable("absent")) },
			"rename": func() error { return tx.RenameTable("absent", "new") },
			"drop":   func() error { return tx.DropTable("absent") },
		}.mustFail(t, libtp.ErrNotFound, `"absent"`)
		wantError(t, table.Cursor(tx).Put(nil), libtp.ErrInvalid, "not on a record")
		return nil
	})
}

func TestAReaderCannotWrite(t *testing.T) {
	env, table := unchanging(t, libtp.Recno(8))
	envtest.View(t, env, func(tx *libtp.Tx) error {
		c, writes := table.Cursor(tx), keyedCalls(table, tx, number(1))
		c.First()
		delete(writes, "Get")
		delete(writes, "GetInto")
		writes["Append"] = func() error { return failure(table.Append(tx, nil)) }
		writes["Cursor.Delete"] = c.Delete
		for _, name := range []string{"CreateTable", "RenameTable", "DropTable", "SetPosition"} {
			writes[name] = txCalls(tx)[name]
		}
		writes.mustFail(t, libtp.ErrReadOnly)
		return nil
	})
}

// Each try would cost every process a rebuild, and a method that always panics would never let go.
func TestAPanicInsideTheEngineIsNotRetried(t *testing.T) {
	t.Parallel()
	method := fatal{libtp.BTree(), new(sync.Once)}
	env := envtest.New(t, &libtp.Options{Methods: []libtp.Method{method}})
	_, err := env.Table(t.Context(), "t", method)
	if err == nil || !strings.Contains(err.Error(), "as if killed") || libtp.IsRetryable(err) {
		t.Errorf("the result is %v", err)
	}
}
