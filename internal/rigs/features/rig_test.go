package features

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
	"github.com/libtp/libtp/internal/simdisk"
)

func TestMain(m *testing.M) { proctest.Main(m) }

// A kind is a way to make a table.
type kind struct {
	name   string
	method access.Method
	option libtp.TableOption
}

const recordLength = 100

var (
	btree = kind{name: "btree", method: libtp.BTree()}
	hash  = kind{name: "hash", method: libtp.Hash()}
	recno = kind{name: "recno", method: libtp.Recno(0)}
	fixed = kind{"fixed recno", libtp.Recno(recordLength), libtp.Pad('.')}

	plainKinds     = []kind{btree, hash, recno, fixed}
	duplicateKinds = []kind{
		{"btree with duplicates", libtp.BTree(), libtp.Duplicates()},
		{"btree with sorted duplicates", libtp.BTree(), libtp.SortedDuplicates()},
		{"hash with duplicates", libtp.Hash(), libtp.Duplicates()},
		{"hash with sorted duplicates", libtp.Hash(), libtp.SortedDuplicates()},
	}
	kinds  = slices.Concat(plainKinds, duplicateKinds)
	levels = []libtp.Isolation{libtp.Locking, libtp.Optimistic, libtp.Snapshot}
)

func numbered(t *libtp.Table) bool {
	_, is := t.Method().(access.Numbered)
	return is
}

func ordered(t *libtp.Table) bool {
	_, scattered := t.Method().(access.Scattered)
	return !scattered
}

func sorted(t *libtp.Table) bool { return t.Settings().Sorted }

func eachKind(t *testing.T, kinds []kind, test func(*testing.T, kind)) {
	t.Parallel()
	for _, k := range kinds {
		t.Run(k.name, func(t *testing.T) {
			t.Parallel()
			test(t, k)
		})
	}
}

func eachKindAndLevel(t *testing.T, kinds []kind, test func(*testing.T, kind, libtp.TxOption)) {
	eachKind(t, kinds, func(t *testing.T, k kind) {
		for _, level := range levels {
			t.Run(level.String(), func(t *testing.T) { test(t, k, libtp.WithIsolation(level)) })
		}
	})
}

// options waits for locks without a limit, which a busy machine could pass.
func options() *libtp.Options {
	return &libtp.Options{CacheSize: 2 << 20, LogSegmentSize: 256 << 10, LockTimeout: -1}
}

// A site is an environment on a simulated disk.
type site struct {
	*libtp.Env
	t    *testing.T
	disk *simdisk.Disk
	dir  string
}

func newSite(t *testing.T) *site {
	t.Helper()
	s := newBareSite(t)
	s.Env = envtest.Open(t, s.dir, options())
	return s
}

// newBareSite has no environment yet.
func newBareSite(t *testing.T) *site {
	disk := simdisk.New()
	return &site{t: t, disk: disk, dir: disk.MountTemp(t)}
}

// open returns another Env of the site's directory, as another process would have.
func (s *site) open() *site {
	s.t.Helper()
	return &site{envtest.Open(s.t, s.dir, options()), s.t, s.disk, s.dir}
}

func (s *site) table(k kind) *libtp.Table {
	s.t.Helper()
	return envtest.Table(s.t, s.Env, k.name, k.method, k.option)
}

func (s *site) update(fn func(*libtp.Tx) error, opts ...libtp.TxOption) {
	s.t.Helper()
	envtest.Update(s.t, s.Env, fn, opts...)
}

func (s *site) view(fn func(*libtp.Tx) error) {
	s.t.Helper()
	envtest.View(s.t, s.Env, fn)
}

// key suits every kind of table.
func key(i int) []byte { return libtp.RecordKey(uint64(i) + 1) }

// value has the length of a fixed record.
func value(i int) []byte { return fmt.Appendf(nil, "%0*d", recordLength, i) }

func large(i int) []byte { return bytes.Repeat(value(i), 150) }

// filled returns a table with the first n keys.
func (s *site) filled(k kind, n int) *libtp.Table {
	s.t.Helper()
	table := s.table(k)
	s.update(func(tx *libtp.Tx) (err error) {
		for i := 0; i < n && err == nil; i++ {
			err = table.Put(tx, key(i), value(i))
		}
		return err
	})
	return table
}

type pair struct{ key, value string }

func (p pair) String() string {
	return fmt.Sprintf("%.20q=%.20q", p.key, strings.TrimLeft(p.value, "0"))
}

func collect(records func(func(key, value []byte) bool)) (pairs []pair) {
	for key, value := range records {
		pairs = append(pairs, pair{string(key), string(value)})
	}
	return pairs
}

// byKey sorts pairs, and keeps the order of each key's values.
func byKey(pairs []pair) []pair {
	slices.SortStableFunc(pairs, func(a, b pair) int { return strings.Compare(a.key, b.key) })
	return pairs
}

// contents returns a table's records by key.
func (s *site) contents(name string) (pairs []pair) {
	s.t.Helper()
	s.view(func(tx *libtp.Tx) error {
		table, err := tx.OpenTable(name)
		if err == nil {
			pairs = byKey(collect(table.All(tx)))
		}
		return err
	})
	return pairs
}

func (s *site) stats(table *libtp.Table) (stats access.TableStats) {
	s.t.Helper()
	s.view(func(tx *libtp.Tx) (err error) {
		stats, err = table.Stats(tx)
		return err
	})
	return stats
}

// dataFiles are in the order of their creation, and the first is the catalog's.
func (s *site) dataFiles() []string {
	return slices.DeleteFunc(s.disk.Files(), func(name string) bool { return !strings.HasPrefix(name, "data.") })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// difference describes where two lists part, or is nil.
func difference[T comparable](got, want []T) error {
	i := 0
	for i < len(got) && i < len(want) && got[i] == want[i] {
		i++
	}
	if i == len(got) && i == len(want) {
		return nil
	}
	return fmt.Errorf("got %d items and want %d; from item %d on, got %v and want %v",
		len(got), len(want), i, got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
}

func same[T comparable](t *testing.T, got, want []T) {
	t.Helper()
	must(t, difference(got, want))
}

var errUndo = errors.New("to be undone")

func undone(err error) error {
	if err == errUndo { //nolint:errorlint // An error that is joined to it is a failure.
		return nil
	}
	return err
}

// meanwhile has n goroutines take steps while fn runs, from after the first step of each.
func meanwhile(t *testing.T, n int, step func(worker int, rng *rand.Rand) error, fn func()) {
	t.Helper()
	var started, ended sync.WaitGroup
	var over atomic.Bool
	defer ended.Wait()
	defer over.Store(true)
	seeds := seeds.Rand(t)
	for worker := range n {
		rng := rand.New(rand.NewPCG(seeds.Uint64(), 0))
		started.Add(1)
		ended.Go(func() {
			err := step(worker, rng)
			for started.Done(); err == nil && !over.Load(); {
				err = step(worker, rng)
			}
			if err != nil {
				t.Errorf("worker %d: %v", worker, err)
			}
		})
	}
	started.Wait()
	fn()
}

// A hooked method is a B-tree that calls a function as it is asked for a key's leaf. That puts
// a test in the middle of a long call.
type hooked struct {
	access.Method
	hook *atomic.Pointer[func(key []byte)]
}

func (hooked) Name() string { return "hooked" }

func (m hooked) Find(f *access.File, key []byte, near access.View) (access.View, error) {
	if hook := m.hook.Load(); hook != nil {
		(*hook)(key)
	}
	return m.Method.Find(f, key, near)
}

// newHookedSite returns a site, a kind of table, and a way to have fn called once, when such a
// table is next searched for a key.
func newHookedSite(t *testing.T) (s *site, k kind, at func(key []byte, fn func())) {
	t.Helper()
	m, o := hooked{libtp.BTree(), new(atomic.Pointer[func([]byte)])}, options()
	s, o.Methods = newBareSite(t), []access.Method{m}
	s.Env = envtest.Open(t, s.dir, o)
	return s, kind{name: "hooked", method: m}, func(at []byte, fn func()) {
		hook := func(key []byte) {
			if bytes.Equal(key, at) && m.hook.Swap(nil) != nil {
				fn()
			}
		}
		m.hook.Store(&hook)
		t.Cleanup(func() {
			if m.hook.Swap(nil) != nil {
				t.Errorf("nobody has searched for %q", at)
			}
		})
	}
}

// awaitWaiter returns the locks once somebody waits for one.
func (s *site) awaitWaiter(ctx context.Context) ([]access.Lock, error) {
	for {
		locks, err := s.Locks(ctx)
		if err != nil || slices.ContainsFunc(locks, func(l access.Lock) bool { return l.Wanted != "" }) {
			return locks, err
		}
		runtime.Gosched()
	}
}
