package access_test

import (
	"context"
	"errors"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/access/recno"
	"github.com/libtp/libtp/internal/envtest"
)

// Verify, with which the test ends, finds the pages of a value that no record has.
func TestALargeValueWithNoRoomForItsRecordLeaksNoPage(t *testing.T) {
	t.Parallel()
	inner := newProbe()
	m := recno.Variable(inner)
	env := envtest.New(t, &libtp.Options{Unprotected: true, Methods: []libtp.Method{m}})
	table := envtest.Table(t, env, "t", m)
	add := func(value []byte) error {
		return env.Update(t.Context(), func(tx *libtp.Tx) error {
			_, err := table.Append(tx, value)
			return err
		})
	}
	inner.noRoom = syscall.ENOSPC
	for range access.Capacity / access.RecordSize(8, 0) {
		if err := add(nil); err != nil {
			t.Fatal(err)
		}
	}
	put := env.Update(t.Context(), func(tx *libtp.Tx) error { return table.Put(tx, libtp.RecordKey(1000), large) })
	if appended := add(large); !errors.Is(put, syscall.ENOSPC) || !errors.Is(appended, syscall.ENOSPC) {
		t.Errorf("Put got %v and Append %v, want a full disk", put, appended)
	}
}

// Purge may be about to remove the file that such a snapshot sees, and a restart could then
// not redo a change to it.
func TestASnapshotThatIsGivenUpChangesNoFile(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, &libtp.Options{NoSync: true, LogRetention: 1, LogSegmentSize: 256 << 10})
	table, other := envtest.Table(t, env, "t", libtp.Recno(0)), envtest.Table(t, env, "other", libtp.BTree())
	old := envtest.Begin(t, env, libtp.WithIsolation(libtp.Optimistic))
	if _, err := table.Append(old, nil); err != nil {
		t.Fatal(err)
	}
	envtest.Update(t, env, func(tx *libtp.Tx) error { return other.Put(tx, nil, large) })
	if err := env.Checkpoint(t.Context()); err != nil {
		t.Fatal(err)
	}
	if _, err := table.Append(old, nil); !errors.Is(err, libtp.ErrSnapshotTooOld) {
		t.Fatalf("got %v, want the snapshot to be too old", err)
	}
	envtest.Update(t, env, func(tx *libtp.Tx) error {
		number, err := table.Append(tx, nil)
		if number != 2 {
			t.Errorf("got number %d, want 2: the refused append has taken one", number)
		}
		return err
	})
}

func TestAWriteThatGivesUpWithItsContextLeaksNoPage(t *testing.T) {
	t.Parallel()
	m := newProbe()
	env := envtest.New(t, &libtp.Options{Unprotected: true, Methods: []libtp.Method{m}})
	table := envtest.Table(t, env, "t", m)
	envtest.Update(t, env, func(tx *libtp.Tx) error {
		filler := make([]byte, access.MaxRecordSize-access.RecordSize(1, 0))
		return errors.Join(table.Put(tx, []byte("a"), filler), table.Put(tx, []byte("b"), filler))
	})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	// The value's pages are written between the first search for the key and the second.
	m.noRoom, m.onFind = access.ErrStale, func(*access.File) { m.onFind = func(*access.File) { cancel() } }
	err := env.Update(ctx, func(tx *libtp.Tx) error { return table.Put(tx, make([]byte, 500), large) })
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want it cancelled", err)
	}
}
