package libtp_test

import (
	"errors"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/logmgr"
)

// contents returns everything under a directory.
func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var data []byte
		if err == nil && !entry.IsDir() {
			data, err = os.ReadFile(path)
		}
		files[path] = string(data)
		return err
	}))
	return files
}

// wantRefusal requires that Open fails, and changes nothing under root.
func wantRefusal(t *testing.T, root, dir string, opts *libtp.Options, want error, words ...string) {
	t.Helper()
	before := contents(t, root)
	env, err := libtp.Open(dir, opts)
	if err == nil {
		t.Fatalf("it opened; closing gave %v", env.Close())
	}
	if want == nil {
		want = err
	}
	wantError(t, err, want, words...)
	if !maps.Equal(before, contents(t, root)) {
		t.Errorf("refused with %q, but something has changed", err)
	}
}

// visit opens an environment, requires that it has had so many visits, and closes it.
func visit(t *testing.T, dir string, opts *libtp.Options, earlier int) {
	t.Helper()
	env, err := libtp.Open(dir, opts)
	must(t, err)
	defer func() { must(t, env.Close()) }()
	table := envtest.Table(t, env, "t", libtp.BTree())
	wantCount(t, env, table, earlier)
	envtest.Update(t, env, fill(table, earlier, earlier, nil))
	must(t, env.Verify(t.Context()))
}

func TestOpenLeavesWhatIsNotItsOwnAlone(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	file := filepath.Join(root, "notes.txt")
	must(t, os.WriteFile(file, []byte("mine"), 0o600))
	wantRefusal(t, root, root, nil, libtp.ErrInvalid, root, "notes.txt")
	wantRefusal(t, root, file, nil, nil, file)
	wantRefusal(t, root, filepath.Join(file, "below"), nil, nil, file)
	wantRefusal(t, root, root, &libtp.Options{ReadOnly: true}, libtp.ErrNotFound, root)
	wantRefusal(t, root, filepath.Join(root, "mistyped"), &libtp.Options{ReadOnly: true}, fs.ErrNotExist, "mistyped")
	must(t, os.Rename(file, filepath.Join(root, "libtp.control")))
	wantRefusal(t, root, root, nil, libtp.ErrCorrupt, "libtp.control")
}

func TestAnEnvironmentWithoutItsControlFileIsNotMadeAnew(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	visit(t, dir, nil, 0)
	must(t, os.Remove(filepath.Join(dir, "libtp.control")))
	wantRefusal(t, dir, dir, nil, libtp.ErrCorrupt, "libtp.control")
	wantRefusal(t, dir, dir, &libtp.Options{ReadOnly: true}, libtp.ErrCorrupt, "libtp.control")
}

func TestBadOptionsAreRefusedBeforeAnythingIsMade(t *testing.T) {
	t.Parallel()
	for word, opts := range map[string]libtp.Options{
		"CacheSize":        {CacheSize: -1},
		"CheckpointVolume": {CheckpointVolume: -1},
		"LogRetention":     {LogRetention: -1},
		"DeadlockInterval": {DeadlockInterval: -1},
		"MaxDelay":         {GroupCommit: logmgr.GroupCommit{MaxDelay: -1}},
		"WaitingShare":     {GroupCommit: logmgr.GroupCommit{WaitingShare: math.NaN()}},
		"LogSegmentSize":   {LogSegmentSize: 100_000},
		"Mode":             {Mode: 0o444},
		"LogDir":           {Unprotected: true, LogDir: t.TempDir()},
		"must have a name": {Methods: []access.Method{nil}},
		`named "btree"`:    {Methods: []access.Method{libtp.BTree()}},
	} {
		t.Run(word, func(t *testing.T) {
			root := t.TempDir()
			wantRefusal(t, root, filepath.Join(root, "env"), &opts, libtp.ErrInvalid, word)
		})
	}
}

func TestExtremeOptionsWorkOrAreRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	visit(t, dir, &libtp.Options{CacheSize: 1, CheckpointVolume: 1, LogSegmentSize: 16 << 10}, 0)
	visit(t, dir, &libtp.Options{
		CheckpointVolume: math.MaxInt64, LogRetention: math.MaxInt64, LockTimeout: math.MaxInt64, DeadlockInterval: math.MaxInt64,
	}, 1)
	if env, err := libtp.Open(dir, &libtp.Options{CacheSize: math.MaxInt64}); err == nil {
		wantCount(t, env, envtest.Table(t, env, "t", libtp.BTree()), 2)
		must(t, env.Close())
	}
	visit(t, dir, nil, 2)
}

func TestAReadOnlyEnvReadsWhatOthersWrite(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	visit(t, dir, nil, 0)
	env := envtest.Open(t, dir, &libtp.Options{ReadOnly: true})
	table := envtest.Table(t, env, "t", libtp.BTree())
	wantError(t, env.Update(t.Context(), fill(table, 5, 5, nil)), libtp.ErrReadOnly)
	wantError(t, failure(env.Begin(t.Context())), libtp.ErrReadOnly)
	wantError(t, failure(env.Table(t.Context(), "new", libtp.BTree())), libtp.ErrNotFound, `"new"`)
	visit(t, dir, nil, 1)
	wantCount(t, env, table, 2)
}

func TestAPrivateEnvIsAloneOrRefused(t *testing.T) {
	t.Parallel()
	dir, private := t.TempDir(), &libtp.Options{Private: true}
	for _, pair := range [][2]*libtp.Options{{private, nil}, {nil, private}, {private, private}} {
		first := envtest.Open(t, dir, pair[0])
		if second, err := libtp.Open(dir, pair[1]); err == nil {
			t.Errorf("%+v joined %+v; closing gave %v", pair[1], pair[0], second.Close())
		}
		must(t, first.Close())
	}
}

var unprotectedWriter = role("unprotected writer", libtp.Options{Unprotected: true}, func(c child) error {
	if err := errors.Join(c.env.Update(c.ctx, fill(c.table, 0, 99, nil)), c.env.Sync(c.ctx)); err != nil {
		return err
	}
	proctest.Say("synced")
	<-proctest.Orders()
	return nil
})

func TestAnUnprotectedEnvironmentSaysThatItWasNotClosed(t *testing.T) {
	t.Parallel()
	dir, opts := t.TempDir(), &libtp.Options{Unprotected: true}
	c := start(t, unprotectedWriter, dir)
	c.Expect("synced")
	c.Kill()
	for range 2 { // the refusal must not pass for a clean close
		wantError(t, failure(libtp.Open(dir, opts)), libtp.ErrUnclean, dir, "AcceptUnclean")
	}
	visit(t, dir, &libtp.Options{Unprotected: true, AcceptUnclean: true}, 100)
	visit(t, dir, opts, 101)
}

func TestProtectionIsChosenOnce(t *testing.T) {
	t.Parallel()
	for _, unprotected := range []bool{false, true} {
		dir := t.TempDir()
		visit(t, dir, &libtp.Options{Unprotected: unprotected}, 0)
		wantRefusal(t, dir, dir, &libtp.Options{Unprotected: !unprotected}, libtp.ErrInvalid, "Unprotected")
	}
}

func TestAnUnprotectedEnvironmentSaysWhatItCannotDo(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, &libtp.Options{Unprotected: true})
	table := envtest.Table(t, env, "t", libtp.BTree())
	regret := func(tx *libtp.Tx) error { return errors.Join(table.Put(tx, number(1), nil), errChangedMind) }
	calls{
		"undo":       func() error { return env.Update(t.Context(), regret) },
		"nested":     func() error { return env.Update(t.Context(), func(tx *libtp.Tx) error { return tx.Nested(regret) }) },
		"optimistic": func() error { return env.Update(t.Context(), nothing, libtp.WithIsolation(libtp.Optimistic)) },
		"ordered":    func() error { return env.Update(t.Context(), nothing, libtp.InOrder("s", 1)) },
		"prepare":    txCalls(envtest.Begin(t, env))["Prepare"],
		"pause":      txCalls(envtest.Begin(t, env))["Pause"],
	}.mustFail(t, libtp.ErrInvalid, "unprotected")
	wantCount(t, env, table, 1)
}

func TestTheLogCanLiveElsewhereAndMove(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	dir, logDir, moved := filepath.Join(root, "env"), filepath.Join(root, "log"), filepath.Join(root, "moved")
	visit(t, dir, &libtp.Options{LogDir: logDir}, 0)
	if bytesIn(t, dir, "log.*") != 0 || bytesIn(t, logDir, "log.*") == 0 {
		t.Fatal("the log is not in LogDir")
	}
	visit(t, dir, nil, 1)
	wantRefusal(t, root, dir, &libtp.Options{LogDir: moved}, libtp.ErrInvalid, moved)

	must(t, os.Rename(logDir, moved))
	wantRefusal(t, root, dir, nil, libtp.ErrCorrupt, logDir)
	visit(t, dir, &libtp.Options{LogDir: moved}, 2)
	visit(t, dir, nil, 3)

	must(t, os.Rename(dir, dir+"2"))
	visit(t, dir+"2", nil, 4)
}

// fatal is a method that fails once inside the engine, which counts as a death there.
type fatal struct {
	libtp.Method
	once *sync.Once
}

func (fatal) Name() string { return "fatal" }

func (f fatal) Init(a *access.Action) error {
	f.once.Do(func() { panic("as if killed") })
	return f.Method.Init(a)
}

func TestARebuildClearsHalfMadeFilesFromTheLogDir(t *testing.T) {
	t.Parallel()
	logDir, method := t.TempDir(), fatal{libtp.BTree(), new(sync.Once)}
	env := envtest.New(t, &libtp.Options{LogDir: logDir, Methods: []libtp.Method{method}})
	litter := filepath.Join(logDir, ".libtp-new-left")
	must(t, os.WriteFile(litter, nil, 0o600))
	_, _ = env.Table(t.Context(), "t", method) // only the rebuild matters
	rebuilds := statsOf(t, env).Recovery.Rebuilds
	if _, err := os.Stat(litter); rebuilds == 0 || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after %d rebuilds, looking for the file gives %v", rebuilds, err)
	}
}

func TestALogServesOneEnvironment(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	at := func(name string) string { return filepath.Join(root, name) }
	visit(t, at("env"), &libtp.Options{LogDir: at("log")}, 0)
	visit(t, at("other"), &libtp.Options{LogDir: at("other log")}, 0)
	must(t, os.CopyFS(at("copy"), os.DirFS(at("env"))))
	wantRefusal(t, root, at("copy"), nil, libtp.ErrInvalid, "is a copy of")
	wantRefusal(t, root, at("other"), &libtp.Options{LogDir: at("log")}, libtp.ErrCorrupt, "another environment")
	wantRefusal(t, at("log"), at("new"), &libtp.Options{LogDir: at("log")}, libtp.ErrInvalid, "another environment")

	must(t, os.CopyFS(at("copied log"), os.DirFS(at("log"))))
	visit(t, at("copy"), &libtp.Options{LogDir: at("copied log")}, 1)
	visit(t, at("copy"), nil, 2)
	visit(t, at("env"), nil, 1)
}

func TestACopyDoesNotTakeOverTheOriginalsOwnLog(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	dir, copied := filepath.Join(root, "env"), filepath.Join(root, "copy")
	visit(t, dir, nil, 0)
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	wantRefusal(t, root, copied, &libtp.Options{LogDir: dir}, libtp.ErrInvalid)
	visit(t, dir, nil, 1)
}

func TestLaterOpenersFindTheRegionInRegionDir(t *testing.T) {
	t.Parallel()
	dir, regionDir := t.TempDir(), t.TempDir()
	env := envtest.Open(t, dir, &libtp.Options{RegionDir: regionDir})
	if bytesIn(t, regionDir, "*") < 64<<20 || bytesIn(t, dir, "*region*") > 1<<20 {
		t.Error("the cache is not in RegionDir")
	}
	visit(t, dir, nil, 0)
	wantCount(t, env, envtest.Table(t, env, "t", libtp.BTree()), 1)
	must(t, env.Close())
	if left := contents(t, regionDir); len(left) != 1 {
		t.Errorf("%d files are left in RegionDir", len(left)-1)
	}
}

func TestEveryFileHasTheMode(t *testing.T) {
	t.Parallel()
	for mode, want := range map[fs.FileMode]fs.FileMode{0: 0o600, 0o666: 0o666} {
		dir := filepath.Join(t.TempDir(), "env")
		visit(t, dir, &libtp.Options{Mode: mode}, 0)
		envtest.Table(t, envtest.Open(t, dir, nil), "made by a later opener", libtp.BTree())
		entries, err := os.ReadDir(dir)
		must(t, err)
		for _, entry := range entries {
			if info, err := entry.Info(); err == nil && info.Mode() != want && filepath.Ext(entry.Name()) != ".tmp" {
				t.Errorf("%s has mode %v, want %v", entry.Name(), info.Mode(), want)
			}
		}
	}
}
