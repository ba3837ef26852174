package isolation

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
)

func TestMain(m *testing.M) { proctest.Main(m) }

// brief reports whether the run is a slow or a short one, which does less.
func brief() bool { return raceDetector || testing.Short() }

func scaled(n int) int {
	if brief() {
		return n / 4
	}
	return n
}

// A method is an access method under test. Keys are record numbers in all of them.
type method struct {
	name     string
	numbered bool
	holding  func(valueSize int) access.Method
}

var methods = []method{
	{"btree", false, func(int) access.Method { return libtp.BTree() }},
	{"fixed", true, libtp.Recno},
	{"variable", true, func(int) access.Method { return libtp.Recno(0) }},
	{"hash", false, func(int) access.Method { return libtp.Hash() }},
}

// hashed reports whether a method keeps its keys in no order.
func hashed(m access.Method) bool { return m.Name() == libtp.Hash().Name() }

// A kind is a way to begin a transaction.
type kind struct {
	name   string
	option libtp.TxOption
}

var (
	locking    = kind{"locking", libtp.WithIsolation(libtp.Locking)}
	optimistic = kind{"optimistic", libtp.WithIsolation(libtp.Optimistic)}
	snapshot   = kind{"snapshot", libtp.WithIsolation(libtp.Snapshot)}
	readOnly   = kind{"read-only", libtp.ReadOnly()}

	levels        = []kind{locking, optimistic, snapshot}
	privateLevels = []kind{optimistic, snapshot}
	allKinds      = []kind{locking, optimistic, snapshot, readOnly}
)

func eachMethod(t *testing.T, test func(*testing.T, method)) { eachOf(t, methods, test) }

// eachOrderedMethod is for the tests that need the order of keys.
func eachOrderedMethod(t *testing.T, test func(*testing.T, method)) {
	eachOf(t, slices.DeleteFunc(slices.Clone(methods), func(m method) bool { return hashed(m.holding(1)) }), test)
}

func eachOf(t *testing.T, some []method, test func(*testing.T, method)) {
	for _, m := range some {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			test(t, m)
		})
	}
}

// eachKind runs a test in a new rig for every method and each of the kinds.
func eachKind(t *testing.T, kinds []kind, test func(*rig, kind)) {
	eachMethod(t, func(t *testing.T, m method) {
		for _, k := range kinds {
			t.Run(k.name, func(t *testing.T) { test(newRig(t, m), k) })
		}
	})
}

const (
	tableName  = "rows"
	smallValue = 200  // forty or so to a page
	largeValue = 9000 // more than a page
	patience   = 2 * time.Minute
)

func options() libtp.Options {
	return libtp.Options{
		NoSync: true, CacheSize: 4 << 20, LogSegmentSize: 128 << 10, LockTimeout: patience,
		Methods: []access.Method{watch(libtp.BTree(), func() {})},
	}
}

// A rig is an Env and one table of it.
type rig struct {
	*testing.T
	rows
	env  *libtp.Env
	dir  string
	opts libtp.Options
}

func newRig(t *testing.T, m method) *rig {
	return openRig(t, t.TempDir(), options(), m.holding(smallValue))
}

func openRig(t *testing.T, dir string, opts libtp.Options, m access.Method) *rig {
	t.Helper()
	env := envtest.Open(t, dir, &opts)
	return &rig{t, rows{envtest.Table(t, env, tableName, m)}, env, dir, opts}
}

// another opens a second Env, which shares with the first only what a process would.
func (r *rig) another() *rig { return openRig(r.T, r.dir, r.opts, r.table.Method()) }

func (r *rig) reopen() *rig {
	r.ok(r.env.Close())
	return r.another()
}

func (r *rig) newTable(name string) rows {
	return rows{envtest.Table(r.T, r.env, name, r.table.Method())}
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) fails(err, want error) {
	r.Helper()
	if !errors.Is(err, want) {
		r.Fatalf("got error %v, want %v", err, want)
	}
}

func (r *rig) begin(opts ...libtp.TxOption) *libtp.Tx {
	r.Helper()
	return envtest.Begin(r.T, r.env, opts...)
}

func (r *rig) update(fn func(*libtp.Tx) error, opts ...libtp.TxOption) {
	r.Helper()
	envtest.Update(r.T, r.env, fn, opts...)
}

func (r *rig) store(s state) {
	r.Helper()
	r.update(func(tx *libtp.Tx) error { return r.write(tx, s) })
}

// sees checks the whole table as a transaction reads it, in both directions and by key.
func (r *rig) sees(tx *libtp.Tx, want state) {
	r.Helper()
	for _, scan := range []func(*libtp.Tx, uint64, uint64) (state, error){r.scan, r.scanBack} {
		got, err := scan(tx, 0, 1<<63)
		if r.ok(err); !maps.Equal(got, want) {
			r.Fatalf("a scan found %d rows, want %d:\n got %.12v\nwant %.12v", len(got), len(want), got, want)
		}
	}
	for n, value := range want {
		got, err := r.get(tx, n)
		if r.ok(err); got != value {
			r.Fatalf("row %d is %.12q, want %.12q", n, got, value)
		}
	}
}

// holds checks the committed table.
func (r *rig) holds(want state) {
	r.Helper()
	tx := r.begin(libtp.ReadOnly())
	r.sees(tx, want)
	r.ok(tx.Commit())
}

func (r *rig) stats() libtp.Stats {
	r.Helper()
	s, err := r.env.Stats(r.Context())
	r.ok(err)
	return s
}

func (r *rig) checkpoint() {
	r.Helper()
	r.ok(r.env.Checkpoint(r.Context()))
}

// files returns the number and the total size of the files whose names have a prefix.
func (r *rig) files(prefix string) (count int, size int64) {
	paths, err := filepath.Glob(filepath.Join(r.dir, prefix+"*"))
	r.ok(err)
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil { // it may have been trimmed
			count, size = count+1, size+info.Size()
		}
	}
	return count, size
}

// await polls for an event that the API shows but does not announce.
func (r *rig) await(event string, happened func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !happened(); time.Sleep(100 * time.Microsecond) {
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting for %s", event)
		}
	}
}

func inBackground(fn func() error) chan error {
	result := make(chan error, 1)
	go func() { result <- fn() }()
	return result
}

// blocks starts fn, and returns once it waits for a lock.
func (r *rig) blocks(fn func() error) chan error {
	r.Helper()
	before := r.stats().Locks.Waits
	result := inBackground(fn)
	r.await("a wait for a lock", func() bool { return len(result) > 0 || r.stats().Locks.Waits > before })
	if len(result) > 0 {
		r.Fatalf("it did not wait for a lock, and returned %v", <-result)
	}
	return result
}

// isLocked checks that a write of a row has to wait.
func (r *rig) isLocked(n uint64) {
	r.Helper()
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	result := r.blocks(func() error {
		return r.env.Update(ctx, func(tx *libtp.Tx) error { return r.put(tx, n, "intruder") })
	})
	cancel()
	r.fails(<-result, context.Canceled)
}

// A state is rows by number.
type state map[uint64]string

// absent is the value of a row that does not exist.
const absent = ""

// rows is a table of strings by number, which hides the padding of fixed records.
type rows struct{ table *libtp.Table }

func text(value []byte) string { return string(bytes.TrimRight(value, "\x00")) }

func padded(s string, size int) string { return s + strings.Repeat(" ", size-len(s)) }

func (r rows) get(tx *libtp.Tx, n uint64) (string, error) {
	value, err := r.table.Get(tx, libtp.RecordKey(n))
	if errors.Is(err, libtp.ErrNotFound) {
		return absent, nil
	}
	return text(value), err
}

func (r rows) put(tx *libtp.Tx, n uint64, value string) error {
	if value == absent {
		return r.table.Delete(tx, libtp.RecordKey(n))
	}
	return r.table.Put(tx, libtp.RecordKey(n), []byte(value))
}

func (r rows) write(tx *libtp.Tx, s state) error {
	for n, value := range s {
		if err := r.put(tx, n, value); err != nil {
			return err
		}
	}
	return nil
}

func (r rows) scan(tx *libtp.Tx, from, to uint64) (state, error) {
	if hashed(r.table.Method()) {
		return r.scanHashed(tx, from, to, (*libtp.Cursor).Next)
	}
	found := state{}
	for key, value := range r.table.Range(tx, libtp.RecordKey(from), libtp.RecordKey(to)) {
		found[binary.BigEndian.Uint64(key)] = text(value)
	}
	return found, tx.Err()
}

func (r rows) scanBack(tx *libtp.Tx, from, to uint64) (state, error) {
	if hashed(r.table.Method()) {
		return r.scanHashed(tx, from, to, (*libtp.Cursor).Prev)
	}
	found, c := state{}, r.table.Cursor(tx)
	for c.Seek(libtp.RecordKey(to)); c.Prev() && binary.BigEndian.Uint64(c.Key()) >= from; {
		found[binary.BigEndian.Uint64(c.Key())] = text(c.Value())
	}
	return found, c.Err()
}

// scanHashed stands in for a range. It seeks each row of a short one, so as to depend on
// no others, and picks a long one out of the whole table.
func (r rows) scanHashed(tx *libtp.Tx, from, to uint64, move func(*libtp.Cursor) bool) (state, error) {
	const short = 32
	found, c := state{}, r.table.Cursor(tx)
	if to-from <= short {
		for n := from; n < to; n++ {
			if c.Seek(libtp.RecordKey(n)) {
				found[n] = text(c.Value())
			}
		}
		return found, tx.Err()
	}
	for move(c) {
		if n := binary.BigEndian.Uint64(c.Key()); from <= n && n < to {
			found[n] = text(c.Value())
		}
	}
	return found, c.Err()
}

func (s state) apply(changes state) {
	maps.Copy(s, changes)
	maps.DeleteFunc(s, func(_ uint64, value string) bool { return value == absent })
}
