package compat

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/vfs"
)

// generators make the environments that each format version stores, by their names.
var generators = map[string]func(*testing.T, string) specimen{
	"closed": makeClosed, "crashed": makeCrashed, "unprotected": makeUnprotected,
}

func (s *session) open(dir string, opts libtp.Options) {
	opts.CacheSize = 4 << 20 // enough that nothing is written before a checkpoint
	env, err := libtp.Open(dir, &opts)
	check(s.t, err)
	s.t.Cleanup(func() { check(s.t, env.Close()) })
	s.env = env
}

func (s *session) specimen(f files) specimen {
	return specimen{f, list(s.contents), list(s.withPrepared)}
}

func found(t *testing.T, dir string, opts libtp.Options) *session {
	s := &session{t: t, contents: newContents(), withPrepared: newContents()}
	s.open(dir, opts)
	s.commit(createTables)
	s.openIndex()
	s.commit(fillTables)
	return s
}

// foundAndReopen leaves the tables in their files, and the log with a cut after its checkpoint.
func foundAndReopen(t *testing.T, dir string, opts libtp.Options) *session {
	s := found(t, dir, opts)
	s.commitInOrder(sequences[0], 1, func(w *writer) { w.append("lines", "first order") })
	check(t, s.env.Compact(t.Context(), envtest.Table(t, s.env, "compacted", libtp.BTree())))
	check(t, s.env.Checkpoint(t.Context()))
	check(t, s.env.Close())
	s.open(dir, opts)
	s.openIndex()
	return s
}

func makeUnprotected(t *testing.T, dir string) specimen {
	s := found(t, dir, libtp.Options{Unprotected: true})
	s.commit(func(w *writer) {
		w.delete("queue", number(queueLength))
		w.delete("large", "70000")
	})
	check(t, s.env.Close())
	return s.specimen(readFiles(t, dir))
}

func makeClosed(t *testing.T, dir string) specimen {
	s := foundAndReopen(t, dir, libtp.Options{})
	changeTables(s)
	check(t, s.env.Checkpoint(t.Context()))
	leaveUnfinished(s)
	lastCommits(s)
	check(t, s.env.Close())
	return s.specimen(readFiles(t, dir))
}

// makeCrashed copies the files at a moment when a checkpoint has written half of a page, and the
// last commits have not been written at all.
func makeCrashed(t *testing.T, dir string) specimen {
	disk := &haltingDisk{resumed: make(chan struct{})}
	t.Cleanup(vfs.Mount(dir, disk))
	defer close(disk.resumed)
	s := foundAndReopen(t, dir, libtp.Options{NoSync: true, LogSegmentSize: 64 << 10})
	changeTables(s)
	proctest.Await(t, "the checkpoint that follows a drop", disk.torn.Load)
	leaveUnfinished(s)
	check(t, s.env.Sync(t.Context()))
	disk.logHalted.Store(true)
	lastCommits(s)
	disk.still.Lock()
	defer disk.still.Unlock()
	return s.specimen(readFiles(t, dir))
}

// A haltingDisk is the real one, on which some writes wait until resumed is closed.
type haltingDisk struct {
	vfs.OS
	still           sync.RWMutex // locked to keep all files as they are
	torn, logHalted atomic.Bool
	resumed         chan struct{}
}

type haltingFile struct {
	vfs.File
	disk *haltingDisk
	// Segments are written through Open, and only prepared through Create.
	takesRecords, takesPages bool
}

func (d *haltingDisk) Open(path string, writable bool) (vfs.File, error) {
	f, err := d.OS.Open(path, writable)
	name := filepath.Base(path)
	return haltingFile{f, d, strings.HasPrefix(name, "log.0"), strings.HasPrefix(name, "data.")}, err
}

func (d *haltingDisk) Create(path string, perm vfs.Perm) (vfs.File, error) {
	d.still.RLock()
	defer d.still.RUnlock()
	f, err := d.OS.Create(path, perm)
	return haltingFile{File: f, disk: d}, err
}

func (f haltingFile) WriteAt(p []byte, offset int64) (int, error) {
	switch {
	case f.takesPages && bytes.Contains(p, []byte(tornMark)):
		if n, err := f.write(p[:len(p)/2], offset); err != nil {
			return n, err
		}
		f.disk.torn.Store(true)
		<-f.disk.resumed
	case f.takesRecords && f.disk.logHalted.Load():
		<-f.disk.resumed
	}
	return f.write(p, offset)
}

func (f haltingFile) write(p []byte, offset int64) (int, error) {
	f.disk.still.RLock()
	defer f.disk.still.RUnlock()
	return f.File.WriteAt(p, offset)
}

// store makes an archive, unless it exists.
func store(t *testing.T, path, name string) {
	if _, err := os.Stat(path); err == nil {
		return
	}
	dir := t.TempDir()
	s := generators[name](t, dir)
	for name, data := range s.files {
		if bytes.Contains(data, []byte(filepath.Base(filepath.Dir(dir)))) {
			t.Fatalf("%s holds a path of this machine", name)
		}
	}
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, s.pack(t), 0o644))
}
