package procmgr

import (
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/shm"
)

var (
	kills = flag.Int("kills", 40, "how many processes each random test kills")
)

func TestMain(m *testing.M) { proctest.Main(m) }

// board is the tests' State. Left equals right whenever the latch is free.
type board struct {
	latch       Latch
	left, right int64

	changed Signal
	turn    atomic.Int64
	running atomic.Bool // between Start and Stop
}

// ledger is the tests' Kept.
type ledger struct{ starts, reaps atomic.Int64 }

// A member is an opening of a region with one part.
type member struct {
	*Region
	*board
	kept *ledger
	bulk []byte

	// hook, if set, runs at each event, which is the name of a Part's function.
	hook     atomic.Pointer[func(event string) error]
	mu       sync.Mutex
	events   []string
	salvaged string // the start of the Bulk that Salvage last saw
	reaped   []ProcessID
}

func newMember(dir string, opts Options) *member {
	m := &member{Region: New(dir, opts)}
	m.linger = 200 * time.Millisecond
	m.Register(Part{
		Name:  "board",
		Sizes: Sizes{State: int64(shm.SizeOf[board]()), Kept: int64(shm.SizeOf[ledger]()), Bulk: 4096},
		Attach: func(mem Memory) {
			m.board, m.kept, m.bulk = shm.View[board](mem.State), shm.View[ledger](mem.Kept), mem.Bulk
		},
		Salvage: func(_ Generation, bulk []byte) error {
			return m.record("salvage", func() { m.salvaged = strings.Trim(string(bulk), "\x00") })
		},
		Start: func(*Call) error {
			m.kept.starts.Add(1)
			m.running.Store(true)
			return errors.Join(m.Reserve(m.bulk), m.record("start", func() {}))
		},
		Reap: func(_ *Call, p ProcessID) error {
			defer m.kept.reaps.Add(1)
			return m.record("reap", func() { m.reaped = append(m.reaped, p) })
		},
		Stop: func(*Call) error {
			m.running.Store(false)
			return m.record("stop", func() {})
		},
		Detach: func() error { return m.record("detach", func() {}) },
	})
	return m
}

func (m *member) record(event string, note func()) error {
	m.mu.Lock()
	m.events = append(m.events, event)
	note()
	m.mu.Unlock()
	if hook := m.hook.Load(); hook != nil {
		return (*hook)(event)
	}
	return nil
}

// on makes fn run at every such event, in place of any earlier hook.
func (m *member) on(event string, fn func() error) {
	m.hook.Store(new(func(happening string) error {
		if happening != event {
			return nil
		}
		return fn()
	}))
}

func (m *member) expect(t *testing.T, want string) {
	t.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	if got := strings.Join(m.events, " "); got != want {
		t.Fatalf("events were %q, want %q", got, want)
	}
}

func (m *member) hasReaped(p ProcessID) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Contains(m.reaped, p)
}

// count adds one to both sides of the board, and lets others run in between.
func (m *member) count(c *Call) error {
	m.latch.Lock(c)
	sound := m.left == m.right && m.running.Load()
	m.left++
	if m.left%8 == 0 {
		runtime.Gosched()
	}
	m.right++
	m.latch.Unlock(c)
	if !sound {
		return errors.New("the board was half-changed, or not running")
	}
	return nil
}

func (m *member) awaitTurn(c *Call, turn int64) error {
	return m.changed.Wait(c, 0, func() bool { return m.turn.Load() >= turn })
}

func (m *member) nextTurn(c *Call) error {
	m.turn.Add(1)
	m.changed.Wake(c)
	return nil
}

// rally takes every other turn, from first up to end.
func (m *member) rally(c *Call, first, end int64) error {
	for turn := first; turn < end; turn += 2 {
		if err := errors.Join(m.awaitTurn(c, turn), m.nextTurn(c)); err != nil {
			return err
		}
	}
	return nil
}

func (m *member) forever(c *Call) error { return m.awaitTurn(c, 1<<62) }

// spawn runs fn inside the gate in a goroutine, and yields its error.
func (m *member) spawn(ctx context.Context, fn func(*Call) error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- m.Do(ctx, fn) }()
	return result
}

// awaitSleepers waits until n of the member's calls are asleep.
func (m *member) awaitSleepers(t testing.TB, n int) {
	t.Helper()
	proctest.Await(t, "calls are asleep", func() bool {
		asleep := 0
		for i := range m.sleepers {
			asleep += int(m.sleepers[i].count.Load())
		}
		return asleep == n
	})
}

func join(t testing.TB, dir string, opts Options) *member {
	t.Helper()
	m := newMember(dir, opts)
	m.linger = lingering
	ok(t, m.Open())
	t.Cleanup(func() { _ = m.Close() })
	return m
}

// found opens a region in a new directory.
func found(t testing.TB) *member { return join(t, t.TempDir(), Options{}) }

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func says(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want an error that says %q", err, want)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func regionsIn(t *testing.T, dir string) int {
	t.Helper()
	entries, err := os.ReadDir(dir)
	ok(t, err)
	return len(slices.DeleteFunc(entries, func(e os.DirEntry) bool { return filepath.Ext(e.Name()) != ".region" }))
}

// peekControl maps the control block of the region in dir, without joining it.
func peekControl(t *testing.T, dir string) *control {
	t.Helper()
	f, err := os.OpenFile(filepath.Join(dir, regionName), os.O_RDWR, 0)
	ok(t, err)
	mem, err := shm.Map(int(f.Fd()), int(controlEnd()))
	ok(t, errors.Join(err, f.Close()))
	t.Cleanup(func() { ok(t, shm.Unmap(mem)) })
	return shm.View[control](mem[planSpace:])
}
