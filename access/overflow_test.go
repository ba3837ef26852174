package access_test

import (
	"context"
	"errors"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/simdisk"
)

// large takes several actions to write.
var large = make([]byte, 40*access.Capacity)

// Nothing is undone in an unprotected environment, so a write that fails must free its own
// pages. Verify, with which each test ends, finds those that it has not.
func TestALargeValueThatIsCutShortLeaksNoPage(t *testing.T) {
	t.Parallel()
	disk := simdisk.New()
	env := envtest.Open(t, disk.MountTemp(t), &libtp.Options{Unprotected: true, Private: true})
	table := envtest.Table(t, env, "t", libtp.BTree())
	disk.SetCapacity(disk.Used() + int64(len(large))/2)
	err := env.Update(t.Context(), func(tx *libtp.Tx) error { return table.Put(tx, nil, large) })
	if disk.SetCapacity(simdisk.Unlimited); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("got %v, want a full disk", err)
	}
}

func TestALargeValueThatIsCancelledLeaksNoPage(t *testing.T) {
	t.Parallel()
	m := newProbe()
	env := envtest.New(t, &libtp.Options{Unprotected: true, Methods: []libtp.Method{m}})
	table := envtest.Table(t, env, "t", m)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	m.onFind = func(*access.File) { cancel() }
	err := env.Update(ctx, func(tx *libtp.Tx) error { return table.Put(tx, nil, large) })
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want it cancelled", err)
	}
}
