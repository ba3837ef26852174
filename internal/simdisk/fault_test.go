package simdisk

import (
	"errors"
	"fmt"
	"io"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/vfs"
)

func TestEveryOperationCanFail(t *testing.T) {
	for nth := 1; ; nth++ {
		b := mount(t, New())
		b.Inject(Fault{Failure: IOError, Nth: nth})
		err := b.dir.Replace("f", []byte("x"))
		if open := b.OpenFiles(); len(open) != 0 {
			t.Fatalf("failing operation %d left %v open", nth, open)
		}
		if b.Struck() == 0 {
			if err != nil || nth != b.Ops()+1 {
				t.Fatalf("fault %d missed all of %d operations: %v", nth, b.Ops(), err)
			}
			return
		}
		b.fails(err, syscall.EIO)
	}
}

func TestFaultStrikesOnceOrUntilHealed(t *testing.T) {
	for lasting, want := range map[bool]string{false: "[false true false false]", true: "[false true true false]"} {
		b := mount(t, New())
		f, other := b.create("f"), b.create("other")
		b.Inject(Fault{Failure: IOError, Nth: 2, Lasting: lasting, Match: func(op Op) bool { return op.Path == "f" }})
		var failed []bool
		for i := range 4 {
			if i == 3 {
				b.Heal()
			}
			b.ok(other.Sync())
			failed = append(failed, f.Sync() != nil)
		}
		if fmt.Sprint(failed) != want {
			t.Errorf("lasting %t: failures %v, want %s", lasting, failed, want)
		}
	}
}

func TestNoSpaceSparesWhatIsAllocated(t *testing.T) {
	b := mount(t, New())
	f := b.create("f")
	b.ok(f.Allocate(0, blockSize))
	b.Inject(Fault{Failure: NoSpace, Lasting: true})
	b.ok(errors.Join(vfs.WriteSynced(b.create("f"), sectors("a"), 0), f.Allocate(0, 1), f.Truncate(2*blockSize)))
	_, err := b.dir.Create("g")
	for _, err := range []error{err, write(f, sectors("a"), blockSize), f.Allocate(blockSize, 1)} {
		b.fails(err, syscall.ENOSPC)
	}
	b.Inject(Fault{Failure: NoSpaceToOverwrite})
	b.fails(write(f, sectors("b"), 0), syscall.ENOSPC)
}

func TestFullDiskStoresWhatFitsAndRecovers(t *testing.T) {
	b := mount(t, New())
	b.SetCapacity(3 * blockSize)
	f := b.create("f")
	b.ok(b.durable("ballast", []byte("x")).Close())
	data := make([]byte, 3*blockSize)
	n, err := f.WriteAt(data, 100)
	b.fails(err, syscall.ENOSPC)
	if n != 2*blockSize-100 {
		t.Fatalf("wrote %d bytes", n)
	}
	b.ok(write(f, sectors("a"), 0))
	b.fails(f.Allocate(0, 3*blockSize), syscall.ENOSPC)
	b.ok(errors.Join(b.dir.Remove("ballast"), f.Allocate(0, 3*blockSize)))
	b.SetCapacity(Unlimited)
	b.ok(write(f, data, 100))
}

func TestShortWriteStoresAPrefix(t *testing.T) {
	b := mount(t, New())
	b.Inject(Fault{Failure: ShortWrite})
	data := sectors("abcd")
	n, err := b.create("f").WriteAt(data, 0)
	b.fails(err, io.ErrShortWrite)
	if n == len(data) {
		t.Fatal("the write was whole")
	}
	b.holds(b.Disk, "f", data[:n])
}

func TestSyncAfterAFailedOneSucceedsWithoutTheData(t *testing.T) {
	for failure, want := range map[Failure]struct{ read, stored string }{
		IOError:         {"f=bcb", "f=bcb"},
		SyncLosesData:   {"f=bcb", "f=ac."},
		SyncRevertsData: {"f=ac.", "f=ac."},
	} {
		b := mount(t, New())
		f := b.durable("f", sectors("aa"))
		b.ok(write(f, sectors("bbb"), 0))
		b.Inject(Fault{Failure: failure})
		b.fails(f.Sync(), syscall.EIO)
		b.ok(vfs.WriteSynced(f, sectors("c"), vfs.SectorSize))
		b.crashesTo(want.stored)
		read := b.sketch(b.Disk)
		b.DropCaches()
		if reread := b.sketch(b.Disk); read != want.read || reread != want.stored {
			t.Errorf("%s: read %s and then %s, want %v", failure, read, reread, want)
		}
	}
}
