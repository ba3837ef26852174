package accesstest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/simdisk"
)

// checkModel fills and empties the table, in random, ascending and descending order.
func (r *rig) checkModel() error {
	ascending := func(b batch) batch {
		slices.SortFunc(b, func(a, b write) int { return bytes.Compare(a.key, b.key) })
		return b
	}
	descending := ascending(r.sweep(0))
	slices.Reverse(descending)
	phases := []struct {
		name string
		batch
	}{
		{"nothing", nil},
		{"random puts", r.sweep(0)},
		{"deletes of a range", ascending(r.sweep(100))[len(r.keys)/4 : len(r.keys)*3/4]},
		{"deletes of all", r.sweep(100)},
		{"ascending puts", ascending(r.sweep(0))},
		{"deletes of most", r.sweep(90)},
		{"descending puts", descending},
	}
	return r.on(simdisk.New(), func() error {
		for _, phase := range phases {
			for b := range slices.Chunk(phase.batch, 100) {
				if err := r.commit(b, levels[r.rng.IntN(len(levels))]); err != nil {
					return fmt.Errorf("in %s: %w", phase.name, err)
				}
			}
			if err := errors.Join(r.settle(), r.appendSome()); err != nil {
				return fmt.Errorf("after %s: %w", phase.name, err)
			}
		}
		return r.env.Compact(r.ctx, r.table)
	})
}

func (r *rig) appendSome() error {
	if !r.numbered {
		return nil
	}
	return r.env.Update(r.ctx, func(tx *libtp.Tx) error {
		for range 5 {
			value := r.value()
			number, err := r.table.Append(tx, value)
			if err != nil {
				return err
			}
			key := string(libtp.RecordKey(number))
			for other := range r.want {
				if other >= key {
					return fmt.Errorf("an append has got the number %d, and there is a record %x", number, other)
				}
			}
			r.want[key] = string(value)
		}
		return nil
	})
}

// checkLongestKeys uses duplicates, whose keys as a method sees them are longer than any
// user's, with values of which only one or two fit in a leaf beside them.
func (r *rig) checkLongestKeys() error {
	return r.on(simdisk.New(), func() error {
		if r.numbered {
			return r.commit(batch{{bytes.Repeat([]byte{0xff}, 8), r.value()}}, libtp.Locking)
		}
		t, err := r.env.Table(r.ctx, "duplicates", r.method, libtp.Duplicates())
		if err != nil {
			return err
		}
		return r.env.Update(r.ctx, func(tx *libtp.Tx) error {
			want := map[string][][]byte{}
			for i := range 60 {
				key := append(make([]byte, libtp.MaxKeySize-1), byte(r.rng.IntN(20)))
				value := bytes.Repeat([]byte{byte(i)}, access.Capacity/6+r.rng.IntN(400))
				if err := t.Put(tx, key, value); err != nil {
					return err
				}
				want[string(key)] = append(want[string(key)], value)
			}
			for key, values := range want {
				var got [][]byte
				for value := range t.Values(tx, []byte(key)) {
					got = append(got, bytes.Clone(value))
				}
				if !slices.EqualFunc(got, values, bytes.Equal) {
					return fmt.Errorf("a key's %d values are not the %d that were put", len(got), len(values))
				}
			}
			return nil
		})
	})
}
