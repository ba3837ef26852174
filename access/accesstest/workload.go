package accesstest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

// A workload makes up writes that suit a method. It is for one goroutine.
type workload struct {
	rng                 *rand.Rand
	keys                [][]byte
	numbered, scattered bool
	length              int // of every value, or zero
}

func newWorkload(m access.Method, records int, seed uint64) workload {
	w := workload{rng: rand.New(rand.NewPCG(seed, 0))}
	_, w.scattered = m.(access.Scattered)
	if n, ok := m.(access.Numbered); ok {
		w.numbered, w.length = true, n.RecordLength()
	}
	for i := range uint64(records) {
		w.keys = append(w.keys, w.makeKey(i))
	}
	return w
}

// makeKey gives a different key for each i. Numbers have wide gaps among them. Other keys
// are empty, short, of the greatest length, or alike but for their ends.
func (w *workload) makeKey(i uint64) []byte {
	unique := binary.LittleEndian.AppendUint32(nil, uint32(i))
	switch {
	case w.numbered && i%32 == 31:
		return libtp.RecordKey(1<<32 + i*100_003)
	case w.numbered:
		return libtp.RecordKey(i + 1)
	case i == 0:
		return []byte{}
	case i%32 == 31:
		return append(bytes.Repeat([]byte{0xff}, libtp.MaxKeySize-len(unique)), unique...)
	case i%4 == 3:
		return append(bytes.Repeat([]byte("prefix"), 50), unique...)
	}
	return unique
}

// share returns a workload for one of n goroutines, with keys that lie among the others'.
func (w *workload) share(i, n int) workload {
	part := *w
	part.rng, part.keys = rand.New(rand.NewPCG(w.rng.Uint64(), 0)), nil
	for ; i < len(w.keys); i += n {
		part.keys = append(part.keys, w.keys[i])
	}
	return part
}

func (w *workload) key() []byte { return w.keys[w.rng.IntN(len(w.keys))] }

func (w *workload) value() []byte {
	size := w.rng.IntN(400)
	switch kind := w.rng.IntN(50); {
	case w.length != 0:
		size = w.length
	case kind == 0:
		size = w.rng.IntN(3 * access.Capacity)
	case kind < 3:
		size = w.rng.IntN(access.Capacity / 2)
	}
	return bytes.Repeat(binary.LittleEndian.AppendUint64(nil, w.rng.Uint64()), size/8+1)[:size]
}

// A write with a nil value is a delete.
type write struct{ key, value []byte }

type batch []write

// batch returns n writes, of which some percent are deletes.
func (w *workload) batch(n, percent int) (b batch) {
	for range n {
		next := write{key: w.key()}
		if w.rng.IntN(100) >= percent {
			next.value = w.value()
		}
		b = append(b, next)
	}
	return b
}

// sweep returns a write of every key, in a random order, of which some percent are deletes.
func (w *workload) sweep(percent int) batch {
	b := w.batch(len(w.keys), percent)
	for i, k := range w.rng.Perm(len(b)) {
		b[i].key = w.keys[k]
	}
	return b
}

func (b batch) applyTo(tx *libtp.Tx, t *libtp.Table) (err error) {
	for _, w := range b {
		if w.value == nil {
			err = t.Delete(tx, w.key)
		} else {
			err = t.Put(tx, w.key, w.value)
		}
		if err != nil {
			return fmt.Errorf("writing key %.40q: %w", w.key, err)
		}
	}
	return nil
}
