package shm

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestMappingsShareAFileUntilBlanked(t *testing.T) {
	size := os.Getpagesize()
	f, err := os.Create(filepath.Join(t.TempDir(), "f"))
	if err != nil {
		t.Fatal(err)
	}
	a, errA := Map(int(f.Fd()), size)
	b, errB := Map(int(f.Fd()), size)
	if err := errors.Join(errA, errB, f.Truncate(int64(size)), f.Close()); err != nil {
		t.Fatal(err)
	}
	inA, inB := View[uint64](a[8:]), Ref[uint64](8).In(b)
	if *inA = 7; *inB != 7 || RefOf(a, inA) != 8 {
		t.Fatalf("the second mapping holds %d, and the first has the word at %d", *inB, RefOf(a, inA))
	}
	if err := Blank(a); err != nil {
		t.Fatal(err)
	}
	if *inA++; *inA != 1 || *inB != 7 {
		t.Fatalf("the blanked mapping holds %d, and the other %d", *inA, *inB)
	}
	if err := errors.Join(Unmap(a), Unmap(b)); err != nil {
		t.Fatal(err)
	}
}
