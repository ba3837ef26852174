package disk

import (
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

var seedFlag = flag.Uint64("seed", 1, "the seed of the workloads; zero takes one from the clock")

// patience is how long one case may take before it counts as hung.
const patience = 2 * time.Minute

// A layout is a way to set an environment up.
type layout struct {
	name        string
	segmentSize int64
	logDir      bool
	shared      bool // the region is a file, which makes opening slower
	// rareCheckpoints leaves checkpoints to the workload.
	rareCheckpoints bool
}

var (
	plain       = layout{name: "plain", segmentSize: 32 << 10}
	separateLog = layout{name: "separate log", segmentSize: 16 << 10, logDir: true}
	// Its segments are large enough to grow in steps.
	sharedRegion = layout{name: "shared region", segmentSize: 128 << 10, shared: true}

	layouts = []layout{plain, separateLog, sharedRegion}
)

// A rig is a place to mount one disk after another. The place stays the same, since
// an environment knows its log's directory by an absolute path.
type rig struct {
	layout
	t    testing.TB
	root string
	rng  *rand.Rand

	mu     sync.Mutex
	alarms []string
}

func newRig(t testing.TB, l layout) *rig {
	t.Helper()
	seed := *seedFlag
	if seed == 0 {
		seed = uint64(time.Now().UnixNano())
	}
	t.Logf("-seed %d", seed)
	var stream uint64
	for _, c := range t.Name() {
		stream = stream*31 + uint64(c)
	}
	return &rig{layout: l, t: t, root: t.TempDir(), rng: rand.New(rand.NewPCG(seed, stream))}
}

// home is where the environment is on a disk. Its creation has to make both directories.
const home = "var/env"

func (r *rig) dir() string { return filepath.Join(r.root, home) }

func (r *rig) options() *libtp.Options {
	o := &libtp.Options{
		Private: !r.shared, CacheSize: 512 << 10, LogSegmentSize: r.segmentSize, CheckpointVolume: 128 << 10,
		LockTimeout: patience / 4, Logger: slog.New(slog.NewTextHandler(r, nil)),
	}
	if r.rareCheckpoints {
		o.CheckpointVolume = 0
	}
	if r.logDir {
		o.LogDir = filepath.Join(r.root, "log")
	}
	return o
}

// Write takes the engine's messages, and keeps those of panics in the background.
func (r *rig) Write(message []byte) (int, error) {
	if panicked(string(message)) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.alarms = append(r.alarms, string(message))
	}
	return len(message), nil
}

func panicked(message string) bool {
	return strings.Contains(message, "libtp: panic") || strings.Contains(message, "latches held")
}

// on runs a case with a disk mounted. The test fails if the case does, or hangs, or
// leaves a file open, or if the engine has panicked.
func (r *rig) on(disk *simdisk.Disk, story string, run func() error) {
	r.t.Helper()
	unmount, err := disk.Mount(r.root)
	if err != nil {
		r.t.Fatal(err)
	}
	defer unmount()
	watchdog := time.AfterFunc(patience, func() {
		debug.SetTraceback("all")
		panic(r.t.Name() + " hangs after " + story)
	})
	defer watchdog.Stop()
	err = run()
	if open := disk.OpenFiles(); len(open) > 0 {
		err = errors.Join(err, fmt.Errorf("files are left open: %q", open))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, alarm := range r.alarms {
		err = errors.Join(err, errors.New(alarm))
	}
	if err != nil {
		r.t.Fatalf("after %s: %v", story, err)
	}
}

// filesOf returns the paths of the files whose names begin with a prefix.
func filesOf(disk *simdisk.Disk, prefix string) (paths []string) {
	for _, path := range disk.Files() {
		if strings.HasPrefix(filepath.Base(path), prefix) {
			paths = append(paths, path)
		}
	}
	return paths
}

// checkNoLitter fails if a closed environment has a file that it has no use for.
func checkNoLitter(disk *simdisk.Disk, s *state) error {
	if files := slices.DeleteFunc(filesOf(disk, dataPrefix), inCopy); len(files) != len(s.tables)+len(s.indexed)+1 {
		return fmt.Errorf("%d tables, %d indexes and the catalog have the files %q", len(s.tables), len(s.indexed), files)
	}
	for _, path := range disk.Files() {
		if strings.HasSuffix(path, ".tmp") && !inCopy(path) {
			return fmt.Errorf("%s is left behind", path)
		}
	}
	return nil
}

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }
