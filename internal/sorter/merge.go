package sorter

import (
	"bufio"
	"bytes"
	"container/heap"
	"fmt"
	"io"
	"slices"
)

// runBuffer has room for the largest entry.
const runBuffer = 32 << 10

// A run is being read.
type run struct {
	in   *bufio.Reader
	left span
	head entry // in the buffer of in
}

// advance moves to the next entry. The run has bytes left.
func (r *run) advance() (err error) {
	if _, err = r.in.Discard(len(r.head)); err == nil {
		r.head, err = r.in.Peek(headerSize)
	}
	if err == nil {
		r.head, err = r.in.Peek(r.head.size())
	}
	if err != nil {
		return fmt.Errorf("reading sorted rows back: %w", err)
	}
	r.left.start += int64(len(r.head))
	r.left.length -= int64(len(r.head))
	return nil
}

// heads is a heap of runs. Of two with the same key, the one that was written first comes first.
type heads []*run

func (h heads) Len() int      { return len(h) }
func (h heads) Swap(i, j int) { h[i], h[j] = h[j], h[i] }

func (h heads) Less(i, j int) bool {
	order := bytes.Compare(h[i].head.rank(), h[j].head.rank())
	return order < 0 || order == 0 && h[i].left.start < h[j].left.start
}

func (h *heads) Push(r any) { *h = append(*h, r.(*run)) }

func (h *heads) Pop() (last any) {
	last, *h = (*h)[len(*h)-1], (*h)[:len(*h)-1]
	return last
}

func (s *Sorter) merge(visit func(Row) error) error {
	var h heads
	for _, place := range s.runs {
		if place.length == 0 {
			continue
		}
		r := &run{in: bufio.NewReaderSize(io.NewSectionReader(s.file, place.start, place.length), runBuffer), left: place}
		if err := r.advance(); err != nil {
			return err
		}
		heap.Push(&h, r)
	}
	for len(h) > 0 {
		first := h[0]
		row, err := s.whole(first.head)
		if err == nil {
			err = visit(row)
		}
		if err != nil {
			return err
		}
		if first.left.length == 0 {
			heap.Pop(&h)
			continue
		}
		if err := first.advance(); err != nil {
			return err
		}
		heap.Fix(&h, 0)
	}
	return nil
}

// whole returns an entry's row with its value, wherever that is.
func (s *Sorter) whole(e entry) (Row, error) {
	row := e.row()
	if place, long := e.long(); long {
		s.long = slices.Grow(s.long[:0], int(place.length))[:place.length]
		if _, err := s.file.ReadAt(s.long, place.start); err != nil {
			return row, fmt.Errorf("reading sorted rows back: %w", err)
		}
		row.Value = s.long
	}
	return row, nil
}
