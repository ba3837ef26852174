// Package sorter puts the rows of a load in the order of their keys, in bounded memory.
//
// A B-tree that is larger than the cache reads and writes a page for nearly every row that
// comes at random, and for every sixtieth that comes in order. So rows are gathered in a chunk,
// each full chunk is sorted and written to a scratch file as a run, and the runs are merged.
package sorter

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"os"
	"slices"
)

// Limits bound a Sorter's memory to about ChunkSize, and runBuffer for each of the Runs.
type Limits struct{ ChunkSize, Runs int }

// DefaultLimits sort 16 GiB at a time, in about 64 MiB.
var DefaultLimits = Limits{ChunkSize: 16 << 20, Runs: 1024}

// A Sorter orders rows by table and key, and keeps those of one key in the order of their
// arrival. After an error it can only be closed.
type Sorter struct {
	dir    string
	limits Limits

	chunk   []byte   // encoded rows
	offsets []uint32 // of each in the chunk

	file *os.File // nil until it is needed
	out  *bufio.Writer
	size int64 // of the file, with what is in out
	runs []span
	long []byte // the last long value that was read back
}

// A span is a part of the scratch file.
type span struct{ start, length int64 }

// New returns a Sorter whose scratch file, if it needs one, is in dir and has no name.
func New(dir string, limits Limits) *Sorter { return &Sorter{dir: dir, limits: limits} }

// Add copies a row, whose key has at most MaxKey bytes.
func (s *Sorter) Add(r Row) (err error) {
	var place span
	if len(r.Value) > maxInline {
		if place, err = s.write(r.Value); err != nil {
			return err
		}
	}
	s.offsets = append(s.offsets, uint32(len(s.chunk)))
	if s.chunk = r.encode(s.chunk, place); len(s.chunk) >= s.limits.ChunkSize {
		return s.spill()
	}
	return nil
}

// Full reports whether the Sorter must be drained to stay within its limits.
func (s *Sorter) Full() bool { return len(s.runs) >= s.limits.Runs }

// Drain visits all rows in order, and forgets them. A row is valid during its visit.
func (s *Sorter) Drain(visit func(Row) error) error {
	if s.file == nil {
		s.sortChunk()
		for _, at := range s.offsets {
			if err := visit(entry(s.chunk[at:]).row()); err != nil {
				return err
			}
		}
		s.chunk, s.offsets = s.chunk[:0], s.offsets[:0]
		return nil
	}
	err := s.spill()
	if err == nil {
		err = s.out.Flush()
	}
	if err == nil {
		err = s.merge(visit)
	}
	return errors.Join(err, s.Close())
}

// Close gives back the scratch file.
func (s *Sorter) Close() error {
	file := s.file
	if s.file, s.size, s.runs = nil, 0, nil; file == nil {
		return nil
	}
	return file.Close()
}

func (s *Sorter) sortChunk() {
	slices.SortFunc(s.offsets, func(a, b uint32) int {
		if order := bytes.Compare(entry(s.chunk[a:]).rank(), entry(s.chunk[b:]).rank()); order != 0 {
			return order
		}
		return cmp.Compare(a, b)
	})
}

// spill turns the chunk into a run.
func (s *Sorter) spill() error {
	s.sortChunk()
	run := span{s.size, int64(len(s.chunk))}
	for _, at := range s.offsets {
		e := entry(s.chunk[at:])
		if _, err := s.write(e[:e.size()]); err != nil {
			return err
		}
	}
	s.chunk, s.offsets, s.runs = s.chunk[:0], s.offsets[:0], append(s.runs, run)
	return nil
}

func (s *Sorter) write(data []byte) (place span, err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp(s.dir, "sorting-*.tmp"); err != nil {
			return place, err
		}
		// Without a name it goes when the process does, however that ends.
		if err := os.Remove(s.file.Name()); err != nil {
			return place, err
		}
		s.out = bufio.NewWriterSize(s.file, 256<<10)
	}
	place = span{s.size, int64(len(data))}
	s.size += place.length
	_, err = s.out.Write(data)
	return place, err
}
