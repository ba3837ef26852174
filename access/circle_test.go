package access_test

import (
	"context"
	"errors"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
)

// A circling method never comes to an end, until the test gives up on it.
type circling struct {
	access.Method
	next  func(leaf access.View) (access.View, error)
	calls *int
}

func (circling) Name() string { return "circling" }

func (m circling) Next(_ *access.File, _ []byte, leaf access.View) (access.View, error) {
	if *m.calls++; *m.calls > 100_000 {
		return access.View{}, errors.New("the engine has gone on for ever")
	}
	return m.next(leaf)
}

func scanInCircles(ctx context.Context, t *testing.T, next func(access.View) (access.View, error)) error {
	m := circling{libtp.BTree(), next, new(int)}
	env := envtest.New(t, &libtp.Options{NoSync: true, Methods: []libtp.Method{m}})
	table := envtest.Table(t, env, "t", m)
	return env.Update(ctx, func(tx *libtp.Tx) error {
		table.Cursor(tx).First()
		return nil
	})
}

func TestLeavesThatLeadRoundInACircleAreDamage(t *testing.T) {
	t.Parallel()
	err := scanInCircles(t.Context(), t, func(leaf access.View) (access.View, error) { return leaf, nil })
	if !errors.Is(err, libtp.ErrCorrupt) {
		t.Errorf("got %v, want damage", err)
	}
}

func TestACallThatKeepsStartingAgainEndsWithItsContext(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := scanInCircles(ctx, t, func(access.View) (access.View, error) {
		cancel()
		return access.View{}, access.ErrStale
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want it cancelled", err)
	}
}
