package libtp_test

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
)

func TestAMillionKeysCommitInOneTransactionOnTheDefaults(t *testing.T) {
	t.Parallel()
	keys := 1_000_000
	if raceDetector || testing.Short() {
		keys = 30_000
	}
	env := envtest.New(t, nil)
	table := envtest.Table(t, env, "t", libtp.BTree())
	envtest.Update(t, env, fill(table, 1, keys, nil))
	wantCount(t, env, table, keys)
}

func TestTheLogTrimsItself(t *testing.T) {
	t.Parallel()
	const volume = 256 << 10
	dir := t.TempDir()
	env := envtest.Open(t, dir, &libtp.Options{NoSync: true, CheckpointVolume: volume, LogSegmentSize: volume / 4})
	table := envtest.Table(t, env, "t", libtp.BTree())
	var largest int64
	for i := range 1000 {
		envtest.Update(t, env, fill(table, 1, 10, noise[i:][:1000]))
		if i%10 == 0 {
			largest = max(largest, bytesIn(t, dir, "log.*"))
		}
	}
	must(t, env.Sync(t.Context()))
	written := int64(statsOf(t, env).Log.Bytes)
	if t.Logf("%d bytes were logged, in at most %d", written, largest); written < 64*volume || largest > 16*volume {
		t.Errorf("the log reached %d bytes of the %d written, with a checkpoint due every %d", largest, written, volume)
	}
}

// The giant rolls back a transaction of so many megabytes, commits another, and says its
// peak of resident memory in KiB.
var giant = role("giant", libtp.Options{CacheSize: 16 << 20}, func(c child) error {
	for _, end := range []func(*libtp.Tx) error{(*libtp.Tx).Rollback, (*libtp.Tx).Commit} {
		tx, err := c.env.Begin(c.ctx)
		if err != nil {
			return err
		}
		for key := range c.table.All(tx) {
			return fmt.Errorf("key %x outlived its rollback", key)
		}
		if err := fill(c.table, 1, c.args[0]*500, noise[:2000])(tx); err != nil {
			return err
		}
		if err := end(tx); err != nil {
			return err
		}
	}
	// Not getrusage, whose figure includes the parent's before the exec.
	status, err := os.ReadFile("/proc/self/status")
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	proctest.Say(strings.Fields(peak + " unknown")[0])
	return err
})

func TestATransactionFarLargerThanTheCacheStaysOutOfMemory(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("resident memory is read from /proc")
	}
	t.Parallel()
	dir, megabytes := t.TempDir(), 300
	if raceDetector || testing.Short() {
		megabytes = 24
	}
	c := start(t, giant, dir, megabytes)
	line, _ := c.Next()
	must(t, c.Wait())
	var peakKiB int
	_, err := fmt.Sscan(line, &peakKiB)
	must(t, err)
	if t.Logf("%d MiB resident", peakKiB>>10); peakKiB > 128<<10 && !raceDetector {
		t.Error("that is more than 128")
	}
	env := envtest.Open(t, dir, nil)
	wantCount(t, env, envtest.Table(t, env, "t", libtp.BTree()), megabytes*500)
}

// The crowd has so many goroutines inside Update at once, which then all want one lock
// and a sync. It says how many threads that took.
var crowd = role("crowd", libtp.Options{LockTimeout: -1}, func(c child) error {
	runtime.GOMAXPROCS(min(runtime.GOMAXPROCS(0), 16))
	var inside sync.WaitGroup
	inside.Add(c.args[0])
	results := make(chan error)
	for i := range c.args[0] {
		arrive := sync.OnceFunc(inside.Done)
		go func() {
			results <- c.env.Update(c.ctx, func(tx *libtp.Tx) error {
				err := c.table.Put(tx, number(1+i), nil)
				arrive()
				if inside.Wait(); err != nil {
					return err
				}
				return c.table.Put(tx, number(0), nil)
			})
		}()
	}
	for range c.args[0] {
		if err := <-results; err != nil {
			return err
		}
	}
	proctest.Say(fmt.Sprint(pprof.Lookup("threadcreate").Count()))
	return nil
})

func TestThousandsOfGoroutinesInUpdateNeedFewThreads(t *testing.T) {
	t.Parallel()
	dir, goroutines := t.TempDir(), 5000
	if raceDetector {
		goroutines = 500
	}
	c := start(t, crowd, dir, goroutines)
	line, _ := c.Next()
	must(t, c.Wait())
	var threads int
	_, err := fmt.Sscan(line, &threads)
	must(t, err)
	if t.Logf("%d threads", threads); threads >= 100 {
		t.Error("want fewer than 100")
	}
	env := envtest.Open(t, dir, nil)
	wantCount(t, env, envtest.Table(t, env, "t", libtp.BTree()), goroutines+1)
}

func TestAValueOfTheGreatestSize(t *testing.T) {
	if !*hugeFlag {
		t.Skip("needs -huge, and 3 GiB of memory and of disk")
	}
	dir := t.TempDir()
	env := envtest.Open(t, dir, nil)
	key := noise[:libtp.MaxKeySize]
	value := bytes.Repeat(noise[1:], 1+libtp.MaxValueSize/len(noise))[:libtp.MaxValueSize]
	table := envtest.Table(t, env, "t", libtp.BTree())
	envtest.Update(t, env, func(tx *libtp.Tx) error { return table.Put(tx, key, value) })
	must(t, env.Close())

	env = envtest.Open(t, dir, nil)
	table = envtest.Table(t, env, "t", libtp.BTree())
	old := envtest.Begin(t, env, libtp.ReadOnly())
	envtest.Update(t, env, func(tx *libtp.Tx) error { return table.Delete(tx, key) })
	got, err := table.Get(old, key)
	if must(t, err); !bytes.Equal(got, value) {
		t.Errorf("got %d other bytes", len(got))
	}
}
