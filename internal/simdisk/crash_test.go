package simdisk

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/libtp/libtp/internal/vfs"
)

// sectors returns a sector full of each letter.
func sectors(letters string) (data []byte) {
	for _, letter := range []byte(letters) {
		data = append(data, bytes.Repeat([]byte{letter}, vfs.SectorSize)...)
	}
	return data
}

// sketch describes a disk by a letter for each sector of each file: "." stands
// for zeroes, and "?" for a mixture.
func (b bench) sketch(d *Disk) string {
	var files []string
	for _, path := range d.Files() {
		data, err := d.ReadFile(path)
		b.ok(err)
		path += "="
		for sector := range slices.Chunk(data, vfs.SectorSize) {
			if bytes.Count(sector, sector[:1]) != vfs.SectorSize {
				path += "?"
			} else {
				path += string(max(sector[0], '.'))
			}
		}
		files = append(files, path)
	}
	return strings.Join(files, " ")
}

// crashesTo checks that random crashes leave all of the given states and no
// other, each time the same for a seed.
func (b bench) crashesTo(want ...string) {
	b.t.Helper()
	seen := map[string]bool{}
	for seed := range uint64(500) {
		state := b.sketch(b.Crash(seed, Random))
		if seed < 20 && state != b.sketch(b.Crash(seed, Random)) {
			b.t.Fatalf("seed %d gave two results", seed)
		}
		seen[state] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		b.t.Fatalf("crashes left %q, want %q", got, want)
	}
}

func TestSectorsEndAtAnyOfTheirVersions(t *testing.T) {
	b := mount(t, New())
	f := b.durable("f", sectors("aaa"))
	b.ok(errors.Join(write(f, sectors("bb"), 0), write(f, sectors("c"), 0)))
	b.crashesTo("f=aaa", "f=aba", "f=baa", "f=bba", "f=caa", "f=cba")
	b.ok(f.Sync())
	b.crashesTo("f=cba")
}

func TestSizeAndDataPersistIndependently(t *testing.T) {
	b := mount(t, New())
	f := b.durable("f", sectors("a"))
	b.ok(write(f, sectors("bb"), vfs.SectorSize))
	b.crashesTo("f=a", "f=a.", "f=ab", "f=a..", "f=ab.", "f=a.b", "f=abb")
	b.ok(errors.Join(f.Sync(), f.Truncate(vfs.SectorSize), f.Allocate(0, 4*vfs.SectorSize)))
	b.crashesTo("f=abb", "f=a", "f=abb.", "f=a...")
}

func TestSyncingAFileDoesNotSaveItsName(t *testing.T) {
	b := mount(t, New())
	b.durable("old", sectors("o"))
	b.ok(errors.Join(vfs.WriteSynced(b.create("new"), sectors("n"), 0), b.dir.Remove("old")))
	b.crashesTo("", "new=n", "old=o", "new=n old=o")
	b.ok(b.dir.Sync())
	b.crashesTo("new=n")
}

func TestRenamedFileHasExactlyOneName(t *testing.T) {
	b := mount(t, New())
	b.durable("a", sectors("x"))
	b.ok(errors.Join(b.dir.Rename("a", "b"), b.dir.Rename("b", "c")))
	b.create("a")
	b.crashesTo("a=x", "b=x", "c=x", "a= b=x", "a= c=x")
}

func TestRenameDoesNotSaveTheContents(t *testing.T) {
	b := mount(t, New())
	b.durable("f", sectors("o"))
	b.ok(errors.Join(write(b.create("t"), sectors("n"), 0), b.dir.Rename("t", "f"), b.dir.Sync()))
	b.crashesTo("f=", "f=.", "f=n")
}

func TestUnsyncedDirectoryTakesItsFilesWithIt(t *testing.T) {
	b := mount(t, New())
	sub := b.dir.At(b.dir.Join("d"))
	b.ok(errors.Join(b.MakeDir(sub.Path, sub.Perm), sub.Replace("f", sectors("x"))))
	b.crashesTo("", "d/f=x")
}

func TestObserverStandsInTheMiddleOfEachOperation(t *testing.T) {
	b := mount(t, New())
	f := b.durable("f", sectors("aa"))
	var seen []string
	b.Observe(func(op Op) {
		seen = append(seen, op.String())
		b.crashesTo("f=aa", "f=ab", "f=ba", "f=bb")
	})
	b.ok(vfs.WriteSynced(f, sectors("bb"), 0))
	if got := fmt.Sprint(seen, b.Ops()); got != "[#5 write f 0+1024 #6 sync f] 6" {
		t.Fatal(got)
	}
}

func TestSyncDoesNotCoverChangesMadeWhileItRuns(t *testing.T) {
	b := mount(t, New())
	f := b.durable("f", sectors("a"))
	b.Observe(func(op Op) {
		switch op.Kind {
		case Sync:
			b.ok(write(f, sectors("c"), 0))
		case SyncDir:
			b.create("g")
		}
	})
	b.ok(errors.Join(vfs.WriteSynced(f, sectors("b"), 0), b.dir.Sync()))
	b.crashesTo("f=b", "f=c", "f=b g=", "f=c g=")
}

func TestImageIsIndependentOfItsOrigin(t *testing.T) {
	b := mount(t, New())
	f := b.durable("f", sectors("aa"))
	image := mount(t, b.Crash(0, Random))
	b.ok(vfs.WriteSynced(f, sectors("b"), 0))
	b.ok(vfs.WriteSynced(image.create("f"), sectors("c"), vfs.SectorSize))
	b.crashesTo("f=ba")
	image.crashesTo("f=ac")
}

func BenchmarkCrash(b *testing.B) {
	d := mount(b, New())
	log, table := d.durable("log", make([]byte, 8<<20)), d.durable("table", bytes.Repeat([]byte{1}, 4<<20))
	for i := range int64(16) {
		d.ok(errors.Join(write(log, sectors("l"), i*600), write(table, sectors("tttttttt"), i*blockSize)))
	}
	b.ReportAllocs()
	for seed := uint64(0); b.Loop(); seed++ {
		d.Crash(seed, Random)
	}
}
