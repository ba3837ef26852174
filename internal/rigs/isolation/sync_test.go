package isolation

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

// A slowDisk is a durable rig whose log can be kept from being synced.
type slowDisk struct {
	*rig
	disk *simdisk.Disk
}

func newSlowDisk(t *testing.T, m method) slowDisk {
	disk, opts := simdisk.New(), options()
	opts.NoSync = false
	return slowDisk{openRig(t, disk.MountTemp(t), opts, m.holding(smallValue)), disk}
}

// stall starts fn, and returns when what that has logged is being synced. Release lets it finish.
func (d slowDisk) stall(fn func() error) (release func()) {
	d.ok(d.env.Sync(d.Context()))
	var stalled atomic.Bool
	resume, written := make(chan struct{}), d.stats().Log.Bytes
	d.disk.Observe(func(op simdisk.Op) {
		if op.Kind == simdisk.Sync && strings.HasPrefix(op.Path, "log.0") {
			stalled.Store(true)
			<-resume
		}
	})
	result := inBackground(fn)
	release = sync.OnceFunc(func() {
		close(resume)
		d.ok(<-result)
	})
	d.Cleanup(release)
	d.await("the sync", func() bool { return stalled.Load() && d.stats().Log.Bytes > written })
	return release
}

// A waitContext notes that a call has gone to sleep, which is when it asks for Done.
type waitContext struct {
	context.Context
	waited atomic.Bool
}

func (c *waitContext) Done() <-chan struct{} {
	c.waited.Store(true)
	return c.Context.Done()
}

// waitsForSync starts fn, and returns once that too waits for a sync.
func (d slowDisk) waitsForSync(what string, fn func(context.Context) error) chan error {
	d.Helper()
	ctx := &waitContext{Context: d.Context()}
	result := inBackground(func() error { return fn(ctx) })
	d.await("a wait for the sync", func() bool { return len(result) > 0 || ctx.waited.Load() })
	if len(result) > 0 {
		d.Errorf("%s returned before the sync that it depends on", what)
	}
	return result
}

func TestReaderOfAnUnsyncedCommitWaitsForItsSync(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		d := newSlowDisk(t, m)
		d.store(state{1: "old"})
		d.opts.NoSync = true
		hasty := d.another()
		writer := d.begin()
		d.ok(d.put(writer, 1, "new"))
		release := d.stall(writer.Commit)
		d.holds(state{1: "old"})

		reading := func(r *rig, then func(*libtp.Tx) error) func(context.Context) error {
			return func(ctx context.Context) error {
				return r.env.Update(ctx, func(tx *libtp.Tx) error {
					if value, err := r.get(tx, 1); err != nil || value != "new" {
						t.Errorf("under locks the row is %q: %v", value, err)
					}
					return then(tx)
				})
			}
		}
		nothing := func(*libtp.Tx) error { return nil }
		reader := d.waitsForSync("a reader", reading(d.rig, nothing))
		failure := d.waitsForSync("a reader that failed", reading(d.rig, func(*libtp.Tx) error { return errUndo }))
		hastyReader := d.waitsForSync("a NoSync reader", reading(hasty, nothing))
		hastyWriter := d.waitsForSync("a NoSync writer", reading(hasty, func(tx *libtp.Tx) error { return hasty.put(tx, 2, "derived") }))
		hasty.holds(state{1: "old"})

		release()
		d.ok(errors.Join(<-reader, <-hastyReader, <-hastyWriter))
		d.fails(<-failure, errUndo)
		d.holds(state{1: "new", 2: "derived"})
	})
}

// A coordinator that recovers acts on these answers, so a power cut must not take them back.
func TestAnswersAboutPreparedTransactionsAreDurable(t *testing.T) {
	d := newSlowDisk(t, methods[0])
	list := func(ctx context.Context) error {
		_, err := d.env.Prepared(ctx)
		return err
	}
	tx := d.begin()
	d.ok(d.put(tx, 1, "a"))
	release := d.stall(func() error { return tx.Prepare("id") })
	listed := d.waitsForSync("Prepared", list)
	release()
	d.ok(<-listed)

	release = d.stall(func() error { return d.env.CommitPrepared(t.Context(), "id") })
	listed = d.waitsForSync("Prepared", list)
	again := d.waitsForSync("a second CommitPrepared", func(ctx context.Context) error { return d.env.CommitPrepared(ctx, "id") })
	release()
	d.ok(<-listed)
	d.fails(<-again, libtp.ErrNotFound)
}
