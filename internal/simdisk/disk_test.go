package simdisk

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/vfs"
)

var seedFlag = flag.Uint64("seed", 0, "seed of the random tests; 0 picks one")

// A bench is a mounted disk on which every failure ends the test.
type bench struct {
	*Disk
	t   testing.TB
	dir vfs.Dir
}

func mount(t testing.TB, d *Disk) bench {
	path := d.MountTemp(t)
	return bench{d, t, vfs.Dir{FS: vfs.For(path), Path: path, Perm: vfs.Perm{Mode: 0o640, Group: 7}}}
}

func (b bench) ok(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b bench) fails(err, want error) {
	b.t.Helper()
	if _, isPath := errors.AsType[*fs.PathError](err); !isPath || !errors.Is(err, want) {
		b.t.Fatalf("got %v, want a PathError for %v", err, want)
	}
}

func (b bench) create(name string) vfs.File {
	b.t.Helper()
	f, err := b.dir.Create(name)
	b.ok(err)
	return f
}

// durable makes a file whose name and contents are synced.
func (b bench) durable(name string, data []byte) vfs.File {
	b.t.Helper()
	f := b.create(name)
	b.ok(vfs.WriteSynced(f, data, 0))
	b.ok(b.dir.Sync())
	return f
}

func (b bench) holds(d *Disk, name string, want []byte) {
	b.t.Helper()
	got, err := d.ReadFile(name)
	if err != nil || !bytes.Equal(got, want) {
		b.t.Fatalf("%s holds %d bytes %.20q (%v), want %d bytes %.20q", name, len(got), got, err, len(want), want)
	}
}

func write(f vfs.File, p []byte, offset int64) error {
	_, err := f.WriteAt(p, offset)
	return err
}

func TestFilesBehaveLikeRealOnes(t *testing.T) {
	seed := *seedFlag
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Logf("-seed=%d", seed)
	rng := rand.New(rand.NewPCG(seed, 0))
	b := mount(t, New())
	simulated := b.durable("f", nil)
	realDir := vfs.Dir{FS: vfs.OS{}, Path: t.TempDir(), Perm: vfs.Perm{Mode: 0o600, Group: -1}}
	actual, err := realDir.Create("f")
	b.ok(err)
	defer func() { b.ok(actual.Close()) }()
	var synced []byte
	for range 400 {
		offset, p := rng.Int64N(5*blockSize), make([]byte, 1+rng.IntN(1<<rng.IntN(14)))
		switch rng.IntN(8) {
		case 0:
			b.ok(errors.Join(simulated.Truncate(offset), actual.Truncate(offset)))
		case 1:
			b.ok(errors.Join(simulated.Allocate(offset, int64(len(p))), actual.Allocate(offset, int64(len(p)))))
		case 2:
			b.ok(simulated.Sync())
			synced, err = b.ReadFile("f")
			b.ok(err)
		case 3:
			q := make([]byte, len(p))
			n, err := simulated.ReadAt(p, offset)
			m, want := actual.ReadAt(q, offset)
			if !errors.Is(err, want) || !bytes.Equal(p[:n], q[:m]) {
				t.Fatalf("read %d bytes (%v), want %d (%v)", n, err, m, want)
			}
		default:
			for i := range p {
				p[i] = byte(rng.Uint32())
			}
			b.ok(errors.Join(write(simulated, p, offset), write(actual, p, offset)))
		}
		want, err := os.ReadFile(realDir.Join("f"))
		b.ok(err)
		b.holds(b.Disk, "f", want)
		kept := b.Crash(0, KeepAll)
		b.holds(kept, "f", want)
		b.holds(b.Crash(0, DropAll), "f", synced)
		if kept.Used() != b.Used() {
			t.Fatalf("the image uses %d bytes, and the disk %d", kept.Used(), b.Used())
		}
	}
}

func TestOpenFileOutlivesItsName(t *testing.T) {
	b := mount(t, New())
	f, replaced := b.durable("a", []byte("a")), b.durable("b", []byte("b"))
	b.ok(b.dir.Rename("a", "b"))
	b.ok(write(f, []byte("A"), 0))
	b.ok(write(replaced, []byte("B"), 0))
	b.holds(b.Disk, "b", []byte("A"))
	b.ok(b.dir.Remove("b"))
	p := make([]byte, 2)
	if n, err := f.ReadAt(p, 0); !errors.Is(err, io.EOF) || string(p[:n]) != "A" {
		t.Fatalf("read %q, %v", p[:n], err)
	}
	if open := b.OpenFiles(); !slices.Equal(open, []string{"a", "b"}) || b.Used() != 2*blockSize {
		t.Fatalf("%v are open, and %d bytes used", open, b.Used())
	}
	b.ok(errors.Join(f.Close(), replaced.Close()))
	if open := b.OpenFiles(); len(open) != 0 || b.Used() != 0 {
		t.Fatalf("%v are open, and %d bytes used", open, b.Used())
	}
}

func TestMisuseIsAnError(t *testing.T) {
	b := mount(t, New())
	f := b.create("f")
	b.fails(write(f, []byte("x"), -1), syscall.EINVAL)
	b.fails(f.Truncate(1<<62), syscall.EFBIG)
	b.ok(f.Close())
	_, readErr := f.ReadAt(make([]byte, 1), 0)
	_, sizeErr := f.Size()
	for _, err := range []error{readErr, sizeErr, write(f, nil, 0), f.Sync(), f.Truncate(0), f.Allocate(0, 1), f.Close()} {
		b.fails(err, fs.ErrClosed)
	}
	f, err := b.Open(b.dir.Join("f"), false)
	b.ok(err)
	b.fails(write(f, []byte("x"), 0), syscall.EBADF)
	_, err = b.dir.Open("missing")
	b.fails(err, fs.ErrNotExist)
	_, err = b.dir.Create("../outside")
	b.fails(err, fs.ErrNotExist)
	b.fails(b.MakeDir(b.dir.Path, b.dir.Perm), fs.ErrExist)
}

func TestReadOnlyDiskRefusesChanges(t *testing.T) {
	b := mount(t, New())
	f := b.durable("f", []byte("x"))
	b.SetReadOnly(true)
	_, openErr := b.dir.Open("f")
	_, createErr := b.dir.Create("g")
	for _, err := range []error{
		openErr, createErr, write(f, []byte("y"), 0), f.Truncate(0), f.Allocate(0, 1),
		b.dir.Remove("f"), b.dir.Rename("f", "g"), b.MakeDir(b.dir.Join("d"), b.dir.Perm),
	} {
		b.fails(err, syscall.EROFS)
	}
	if data, err := b.dir.ReadFile("f", 9); err != nil || string(data) != "x" {
		t.Fatalf("read %q, %v", data, err)
	}
}

func TestImageMountsElsewhereWithRealDirectories(t *testing.T) {
	b := mount(t, New())
	b.SetNetworkKind("NFS")
	sub := b.dir.At(b.dir.Join("a/b"))
	b.ok(sub.Make())
	b.ok(sub.Replace("f", []byte("x")))
	for _, at := range []bench{b, mount(t, b.Crash(0, DropAll))} {
		entries, err := os.ReadDir(at.dir.Join("a/b"))
		b.ok(err)
		perm, err := at.Perm(at.dir.Join("a/b/f"))
		b.ok(err)
		kind, err := at.NetworkKind(at.dir.Path)
		b.ok(err)
		names, err := at.List(at.dir.Join("a/b"))
		b.ok(err)
		if len(entries) != 0 || perm != b.dir.Perm || kind != "NFS" || !slices.Equal(names, []string{"f"}) {
			t.Fatalf("real entries %v, perm %v, kind %q, names %v", entries, perm, kind, names)
		}
	}
}

func TestDamageIsDurableAndStaysInItsClone(t *testing.T) {
	b := mount(t, New())
	f := b.durable("f", []byte{0, 0})
	b.durable("gone", nil)
	b.ok(write(f, []byte{4}, 0))
	clone := b.Clone()
	b.holds(clone, "f", []byte{4, 0})
	b.holds(clone.Crash(0, DropAll), "f", []byte{0, 0})
	b.ok(errors.Join(clone.FlipBit("f", 9), clone.WriteFile("new", []byte("n")), clone.DeleteFile("gone")))
	b.fails(clone.FlipBit("f", 16), syscall.EINVAL)
	image := clone.Crash(0, DropAll)
	b.holds(image, "f", []byte{4, 2})
	b.holds(image, "new", []byte("n"))
	b.holds(b.Disk, "f", []byte{4, 0})
	if got := fmt.Sprint(image.Files(), b.Files()); got != "[f new] [f gone]" {
		t.Fatal(got)
	}

	synced := mount(t, b.Clone())
	b.ok(synced.create("f").Sync())
	b.holds(synced.Crash(0, DropAll), "f", []byte{4, 0})
}

func TestSyncedWritesSurviveCrashesTakenConcurrently(t *testing.T) {
	b := mount(t, New())
	f := b.durable("f", nil)
	b.Observe(func(op Op) { b.Crash(uint64(op.Ordinal), Random) })
	var writers sync.WaitGroup
	for w := range 4 {
		writers.Go(func() {
			for i := range byte(50) {
				err := vfs.WriteSynced(f, []byte{i}, int64(w))
				data, readErr := b.Crash(uint64(i), Random).ReadFile("f")
				if err != nil || readErr != nil || data[w] != i {
					t.Errorf("writer %d, round %d: %v, %v, %v", w, i, data, err, readErr)
				}
			}
		})
	}
	writers.Wait()
}
