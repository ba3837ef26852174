package procmgr

import (
	"bytes"
	"math"
	"testing"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seeds"
	"github.com/libtp/libtp/internal/shm"
)

func TestHeapGivesZeroedDisjointMemoryThatAllShare(t *testing.T) {
	rng, first := seeds.Rand(t), found(t)
	members := []*member{first, join(t, first.Dir(), Options{})}
	for range 2 {
		end := 1
		for i := range 40 {
			m, other, size := members[i%2], members[1-i%2], 1+rng.IntN(heapStep/4)
			ok(t, m.Do(t.Context(), func(c *Call) error {
				offset, err := c.Alloc(size)
				at := int(offset)
				if err != nil || at < end || at%shm.CacheLine != 0 || (i == 0 && at != shm.CacheLine) {
					t.Fatalf("got %d (%v) after one that ended at %d", at, err, end)
				}
				end = at + size
				equal(t, "zeroes", bytes.Count(m.heap()[at:end], []byte{0}), size)
				copy(m.heap()[at:], bytes.Repeat([]byte{1}, size))
				equal(t, "the other's view", other.heap()[end-1], 1)
				return nil
			}))
		}
		is(t, first.Do(t.Context(), abandon), errGaveUp)
	}
}

func TestHeapRefusesImpossibleSizes(t *testing.T) {
	m := found(t)
	for _, size := range []int{-1, heapLimit, math.MaxInt} {
		is(t, m.Do(t.Context(), func(c *Call) error { _, err := c.Alloc(size); return err }), errs.ErrTooLarge)
	}
	m.expect(t, "salvage start")
}
