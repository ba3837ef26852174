// Package envtest opens environments for tests, and ends each test with Verify.
package envtest

import (
	"context"
	"errors"
	"testing"

	"github.com/libtp/libtp"
)

// Open opens the environment in dir. When the test ends, it is verified and closed,
// or, if the test has closed it, opened again for that.
func Open(t testing.TB, dir string, opts *libtp.Options) *libtp.Env {
	t.Helper()
	env, err := libtp.Open(dir, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		var err error
		if !t.Failed() {
			err = verify(env, dir, opts)
		}
		if err = errors.Join(err, env.Close()); err != nil {
			t.Errorf("at the end of the test: %v", err)
		}
	})
	return env
}

func verify(env *libtp.Env, dir string, opts *libtp.Options) error {
	ctx := context.Background() // the test's own has ended
	if err := env.Verify(ctx); !errors.Is(err, libtp.ErrClosed) {
		return err
	}
	again, err := libtp.Open(dir, opts)
	if err != nil {
		return err
	}
	return errors.Join(again.Verify(ctx), again.Close())
}

// New is Open in a new directory.
func New(t testing.TB, opts *libtp.Options) *libtp.Env {
	t.Helper()
	return Open(t, t.TempDir(), opts)
}

// Table opens or creates a table.
func Table(t testing.TB, env *libtp.Env, name string, m libtp.Method, opts ...libtp.TableOption) *libtp.Table {
	t.Helper()
	table, err := env.Table(t.Context(), name, m, opts...)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// Update runs a transaction that must commit.
func Update(t testing.TB, env *libtp.Env, fn func(*libtp.Tx) error, opts ...libtp.TxOption) {
	t.Helper()
	if err := env.Update(t.Context(), fn, opts...); err != nil {
		t.Fatal(err)
	}
}

// View runs a read-only transaction that must succeed.
func View(t testing.TB, env *libtp.Env, fn func(*libtp.Tx) error) {
	t.Helper()
	if err := env.View(t.Context(), fn); err != nil {
		t.Fatal(err)
	}
}

// Begin starts a transaction, which is rolled back if it is open when the test ends.
func Begin(t testing.TB, env *libtp.Env, opts ...libtp.TxOption) *libtp.Tx {
	t.Helper()
	tx, err := env.Begin(t.Context(), opts...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := tx.Rollback(); err != nil {
			t.Errorf("at the end of the test: %v", err)
		}
	})
	return tx
}
