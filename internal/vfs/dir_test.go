package vfs_test

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/internal/vfs"
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openDir(t *testing.T, path string) vfs.Dir {
	t.Helper()
	d, err := vfs.OpenDir(path)
	ok(t, err)
	return d
}

// giveAway moves path to a group other than the process's own, if it can.
func giveAway(t *testing.T, path string) (group int) {
	groups, err := os.Getgroups()
	ok(t, err)
	for _, group := range append(groups, 12345) {
		if group != os.Getegid() && os.Chown(path, -1, group) == nil {
			return group
		}
	}
	t.Log("there is no second group, so only modes are put to the test")
	ok(t, os.Chown(path, -1, os.Getegid()))
	return os.Getegid()
}

func TestNewFilesTakeTheEnvironmentsModeAndGroupWhateverTheUmask(t *testing.T) {
	for _, umask := range []int{0, 0o077} {
		path := t.TempDir()
		ok(t, os.Chmod(path, 0o770))
		group := giveAway(t, path)
		expect := func(name string, mode fs.FileMode) {
			t.Helper()
			got, err := vfs.OS{}.Perm(path + "/" + name)
			if want := (vfs.Perm{Mode: mode, Group: group, Owner: os.Geteuid()}); err != nil || got != want {
				t.Errorf("umask %#o: %s has %v (%v), want %v", umask, name, got, err, want)
			}
		}
		previous := syscall.Umask(umask)
		t.Cleanup(func() { syscall.Umask(previous) })

		d := openDir(t, path)
		ok(t, d.Replace(vfs.ControlName, nil))
		expect(vfs.ControlName, 0o660)

		ok(t, os.Chmod(d.Join(vfs.ControlName), 0o640))
		sub := openDir(t, path).At(d.Join("a/b"))
		ok(t, errors.Join(sub.Make(), sub.Make(), sub.Replace("f", nil)))
		expect("a", 0o750)
		expect("a/b", 0o750)
		expect("a/b/f", 0o640)
	}
}

func TestReplaceOverwritesWhatAnEarlierAttemptLeft(t *testing.T) {
	d := openDir(t, t.TempDir())
	ok(t, os.WriteFile(d.Join("f"+vfs.TempSuffix), []byte("a longer leftover"), 0o600))
	ok(t, d.Replace("f", []byte("new")))
	data, readErr := d.ReadFile("f", 100)
	names, listErr := d.List()
	if ok(t, errors.Join(readErr, listErr)); string(data) != "new" || !slices.Equal(names, []string{"f"}) {
		t.Fatalf("read %q among %v", data, names)
	}
}

func TestMakeAndReplaceAreAtomicAndDurableThroughPowerCuts(t *testing.T) {
	disk := simdisk.New()
	root := openDir(t, disk.MountTemp(t))
	d := root.At(root.Join("a/b"))
	ok(t, errors.Join(d.Make(), d.Replace("f", []byte("old"))))
	expect := func(when string, allowed ...string) {
		for seed := range uint64(100) {
			if data, err := disk.Crash(seed, simdisk.Random).ReadFile("a/b/f"); !slices.Contains(allowed, string(data)) {
				t.Fatalf("%s, seed %d: found %q, %v", when, seed, data, err)
			}
		}
	}
	disk.Observe(func(op simdisk.Op) { expect(op.String(), "old", "newer") })
	ok(t, d.Replace("f", []byte("newer")))
	expect("afterwards", "newer")
}

func TestMissingFileIsDamageOnlyIfRequired(t *testing.T) {
	d := openDir(t, t.TempDir())
	ok(t, d.Remove("f"))
	_, err := d.Open("f")
	if !errors.Is(err, fs.ErrNotExist) || !errors.Is(d.Required("f", err), errs.ErrCorrupt) {
		t.Fatalf("got %v and %v", err, d.Required("f", err))
	}
}

func TestMountCoversADirectoryAndAllBelowIt(t *testing.T) {
	disk := simdisk.New()
	unmount := vfs.Mount("/a/b", disk)
	for path, want := range map[string]vfs.FS{"/a/b": disk, "/a/b/c/d": disk, "/a/bc": vfs.OS{}, "/a": vfs.OS{}} {
		if vfs.For(path) != want {
			t.Errorf("%s is on a %T", path, vfs.For(path))
		}
	}
	if unmount(); vfs.For("/a/b") != (vfs.OS{}) {
		t.Error("the disk is still mounted")
	}
}

func TestDirLockIsSharedOrExclusive(t *testing.T) {
	path := t.TempDir()
	a, errA := vfs.OpenDirLock(path)
	b, errB := vfs.OpenDirLock(path)
	ok(t, errors.Join(errA, errB))
	var granted []bool
	try := func(got bool, err error) {
		ok(t, err)
		granted = append(granted, got)
	}
	try(a.TryExclusive())
	try(b.TryShared())
	try(a.TryShared())
	try(b.TryShared())
	try(b.TryExclusive())
	ok(t, a.Close())
	try(b.TryExclusive())
	ok(t, b.Close())
	if want := []bool{true, false, true, true, false, true}; !slices.Equal(granted, want) {
		t.Fatalf("granted %v, want %v", granted, want)
	}
}

// An image, such as squashfs, has no way to sync a directory.
type image struct{ vfs.OS }

func (image) SyncDir(string) error { return syscall.EINVAL }

func TestMakeAcceptsAMountPointOnAFileSystemThatCannotSync(t *testing.T) {
	root := openDir(t, t.TempDir())
	ok(t, os.Mkdir(root.Join("volume"), 0o700))
	defer vfs.Mount(root.Path, image{})()
	defer vfs.Mount(root.Join("volume"), vfs.OS{})()
	ok(t, root.At(root.Join("volume")).Make())
	ok(t, root.At(root.Join("volume/env")).Make())
	if err := root.At(root.Join("new")).Make(); !errors.Is(err, syscall.EINVAL) {
		t.Fatalf("making a directory that cannot be made durable gave %v", err)
	}
}

func TestMakeFinishesTheParentThatADeadProcessBegan(t *testing.T) {
	disk := simdisk.New()
	root := openDir(t, disk.MountTemp(t))
	d := root.At(root.Join("a/b"))
	ok(t, errors.Join(disk.MakeDir(root.Join("a"), root.Perm), d.Make(), d.Replace("f", []byte("kept"))))
	for seed := range uint64(100) {
		if data, err := disk.Crash(seed, simdisk.Random).ReadFile("a/b/f"); string(data) != "kept" {
			t.Fatalf("seed %d: found %q, %v", seed, data, err)
		}
	}
}
