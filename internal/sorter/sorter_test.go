package sorter

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// The model is a stable sort of the rows that were added since the last Drain.
func TestRowsComeOutAsAStableSortHasThem(t *testing.T) {
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		limits := Limits{
			ChunkSize: rapid.SampledFrom([]int{1, 300, 40_000, 1 << 20}).Draw(t, "chunk"), Runs: rapid.IntRange(1, 20).Draw(t, "runs"),
		}
		s := New(dir, limits)
		var want []Row
		drain := func() {
			slices.SortStableFunc(want, func(a, b Row) int { return cmp.Or(cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key)) })
			err := s.Drain(func(r Row) error {
				if w := want[0]; r.Table != w.Table || r.Line != w.Line || !bytes.Equal(r.Key, w.Key) || !bytes.Equal(r.Value, w.Value) {
					t.Fatalf("the row of line %d is damaged, or comes in place of that of line %d", r.Line, w.Line)
				}
				want = want[1:]
				return nil
			})
			if err != nil || len(want) > 0 {
				t.Fatalf("%d rows are missing: %v", len(want), err)
			}
		}
		keyLengths := rapid.SampledFrom([]int{0, 1, 1, 2, MaxKey})
		valueLengths := rapid.SampledFrom([]int{0, 1, 8, 20, 20, 20, maxInline, maxInline + 1, 2 * runBuffer})
		for line := range rapid.Int64Range(0, 100).Draw(t, "rows") {
			r := Row{
				Table: rapid.SampledFrom([]uint32{0, 1, 256}).Draw(t, "table"), Line: line,
				Key:   bytes.Repeat([]byte{rapid.ByteMax(1).Draw(t, "key")}, keyLengths.Draw(t, "key length")),
				Value: bytes.Repeat([]byte{byte(line)}, valueLengths.Draw(t, "value length")),
			}
			if err := s.Add(r); err != nil || len(s.chunk) >= limits.ChunkSize || len(s.runs) > limits.Runs {
				t.Fatalf("there are %d bytes and %d runs: %v", len(s.chunk), len(s.runs), err)
			}
			if want = append(want, r); s.Full() {
				drain()
			}
		}
		if files, err := os.ReadDir(dir); err != nil || len(files) > 0 {
			t.Fatalf("a kill would leave %v behind: %v", files, err)
		}
		drain()
	})
}

func TestAFailureOfTheScratchFileIsReported(t *testing.T) {
	limits := Limits{ChunkSize: 1, Runs: 10}
	if err := New(filepath.Join(t.TempDir(), "missing"), limits).Add(Row{}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("without a directory: %v", err)
	}
	s := New(t.TempDir(), limits)
	if err := errors.Join(s.Add(Row{Key: []byte("k")}), s.out.Flush(), s.file.Truncate(headerSize)); err != nil {
		t.Fatal(err)
	}
	if s.Drain(func(Row) error { return nil }) == nil {
		t.Error("a run that is cut short passes for a whole one")
	}
}
