package progress

import (
	"os"
	"path/filepath"
	"testing"
)

func TestNothingIsDrawnInAFile(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	for _, bar := range []Bar{New(f, "rows", 10), NewBytes(f, "bytes", Unknown)} {
		bar.Add(5)
		bar.Close()
	}
	if info, err := f.Stat(); err != nil || info.Size() != 0 {
		t.Errorf("the file is not empty: %v", err)
	}
	if err := f.Close(); err != nil {
		t.Error(err)
	}
}
