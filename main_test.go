package libtp_test

import (
	"encoding/binary"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/proctest"
)

var (
	scaleFlag = flag.Int("scale", 1, "multiplies the work of the stress tests")
	hugeFlag  = flag.Bool("huge", false, "also store a value of 1 GiB")
)

func TestMain(m *testing.M) {
	defaults := map[string]string{"rapid.checks": "8", "rapid.nofailfile": "true", "rapid.shrinktime": "10s"}
	if raceDetector {
		defaults["rapid.checks"] = "2"
	}
	for name, value := range defaults {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	proctest.Main(m)
}

// tinyCache is the smallest that there is: 64 pages.
const tinyCache = 512 << 10

// A shape is a way to make a table. A new access method joins the tests here.
type shape struct {
	name     string
	method   access.Method
	opts     []libtp.TableOption
	numbered bool
	length   int
	pad      byte
}

var shapes = []shape{
	{name: "btree", method: libtp.BTree()},
	{name: "padded", method: libtp.Recno(200), opts: []libtp.TableOption{libtp.Pad('.')}, numbered: true, length: 200, pad: '.'},
	{name: "wide", method: libtp.Recno(5000), numbered: true, length: 5000},
	{name: "variable", method: libtp.Recno(0), numbered: true},
}

// stored returns what a table of this shape makes of a value.
func (s shape) stored(value []byte) []byte {
	if len(value) >= s.length {
		return value
	}
	return []byte(string(value) + strings.Repeat(string([]byte{s.pad}), s.length-len(value)))
}

var levels = []libtp.Isolation{libtp.Locking, libtp.Optimistic, libtp.Snapshot}

func eachShape(t *testing.T, test func(*testing.T, shape)) {
	for _, s := range shapes {
		t.Run(s.name, func(t *testing.T) { test(t, s) })
	}
}

func eachLevel(t *testing.T, test func(*testing.T, libtp.TxOption)) {
	for _, level := range levels {
		t.Run(level.String(), func(t *testing.T) { test(t, libtp.WithIsolation(level)) })
	}
}

// scaled returns how much of a stress test's work to do.
func scaled(n int) int {
	if raceDetector || testing.Short() {
		n /= 5
	}
	return n * *scaleFlag
}

// A reporter is a testing.T or a rapid.T.
type reporter interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t reporter, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// wantError requires that err is want, which may be nil, and mentions some words.
func wantError(t reporter, err, want error, words ...string) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("%q does not mention %q", err, word)
		}
	}
}

var errChangedMind = errors.New("changed my mind")

// number is a key for every shape of table, or a value.
func number(n int) []byte { return libtp.RecordKey(uint64(n)) }

func numberIn(b []byte) int { return int(binary.BigEndian.Uint64(b)) }

// fill puts a value under the numbers from first to last.
func fill(table *libtp.Table, first, last int, value []byte) func(*libtp.Tx) error {
	return func(tx *libtp.Tx) error {
		for n := first; n <= last; n++ {
			if err := table.Put(tx, number(n), value); err != nil {
				return err
			}
		}
		return nil
	}
}

// add changes the number under a key, for which absent is zero.
func add(tx *libtp.Tx, table *libtp.Table, key, amount int) error {
	value, err := table.Get(tx, number(key))
	if err == nil {
		amount += numberIn(value)
	} else if !errors.Is(err, libtp.ErrNotFound) {
		return err
	}
	return table.Put(tx, number(key), number(amount))
}

func wantValue(t *testing.T, env *libtp.Env, table *libtp.Table, key int, want []byte) {
	t.Helper()
	must(t, env.View(t.Context(), func(tx *libtp.Tx) error {
		got, err := table.Get(tx, number(key))
		if err == nil && string(got) != string(want) {
			t.Errorf("key %d has %.40q, want %.40q", key, got, want)
		}
		return err
	}))
}

func wantCount(t *testing.T, env *libtp.Env, table *libtp.Table, want int) {
	t.Helper()
	count := 0
	must(t, env.View(t.Context(), func(tx *libtp.Tx) error {
		for range table.All(tx) {
			count++
		}
		return nil
	}))
	if count != want {
		t.Fatalf("table %q has %d records, want %d", table.Name(), count, want)
	}
}

// together runs n goroutines, and fails if any does.
func together(t *testing.T, n int, fn func(i int) error) {
	t.Helper()
	var group sync.WaitGroup
	failures := make([]error, n)
	for i := range n {
		group.Go(func() { failures[i] = fn(i) })
	}
	group.Wait()
	must(t, errors.Join(failures...))
}

func statsOf(t *testing.T, env *libtp.Env) libtp.Stats {
	t.Helper()
	stats, err := env.Stats(t.Context())
	must(t, err)
	return stats
}

// awaitLockWaits returns once so many requests have had to wait for a lock.
func awaitLockWaits(t *testing.T, env *libtp.Env, n uint64) {
	t.Helper()
	for statsOf(t, env).Locks.Waits < n {
		runtime.Gosched()
	}
}

// bytesIn adds up the sizes of a directory's files that match a pattern.
func bytesIn(t *testing.T, dir, pattern string) (total int64) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	must(t, err)
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil { // the log is trimmed meanwhile
			total += info.Size()
		}
	}
	return total
}
