package features

import (
	"slices"
	"testing"

	"github.com/libtp/libtp"
)

func TestHashTableGrowsAFewPagesAtATime(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	table, pages := s.table(hash), int64(1)
	s.update(func(tx *libtp.Tx) error {
		for i := range 600 {
			must(t, table.Put(tx, key(i), make([]byte, 700)))
			stats, err := table.Stats(tx)
			must(t, err)
			// An overflow takes a page, and a bucket another. Rarely the first is not enough.
			if stats.LeafPages > pages+8 {
				t.Fatalf("put %d has taken the table from %d leaves to %d", i, pages, stats.LeafPages)
			}
			pages = stats.LeafPages
		}
		return nil
	})
	if stats := s.stats(table); stats.LeafPages < 50 || stats.ValueBytes*3 < stats.FileBytes {
		t.Errorf("the table is %+v", stats)
	}
}

// Neighbours in a scan have hashes that are close, which is all that anybody could learn.
func TestKeysThatCollideInOneHashTableAreSpreadInAnother(t *testing.T) {
	t.Parallel()
	const records, chosen = 2000, 100
	s := newSite(t)
	one, other := s.filled(hash, records), s.filled(kind{name: "other", method: libtp.Hash()}, records)
	s.view(func(tx *libtp.Tx) error {
		colliding := collect(one.All(tx))[:chosen]
		var quarters [4]int
		for i, p := range collect(other.All(tx)) {
			if slices.Contains(colliding, p) {
				quarters[i*len(quarters)/records]++
			}
		}
		if slices.Contains(quarters[:], 0) {
			t.Errorf("the quarters of the other table have %v of them", quarters)
		}
		return nil
	})
}

func TestHashSeekFindsOnlyTheKeyItself(t *testing.T) {
	eachKindAndLevel(t, []kind{hash}, func(t *testing.T, k kind, level libtp.TxOption) {
		s := newSite(t)
		table := s.filled(k, 200)
		s.update(func(tx *libtp.Tx) error {
			all, c := collect(table.All(tx)), table.Cursor(tx)
			for i, p := range all {
				if c.Seek([]byte(p.key+"\x00")) || c.Seek([]byte(p.key[:7])) {
					t.Fatalf("a seek of an absent key has found %q", c.Key())
				}
				if !c.Seek([]byte(p.key)) || string(c.Value()) != p.value {
					t.Fatalf("a seek of %v has found %q", p, c.Key())
				}
				if more := c.Next(); more != (i+1 < len(all)) || more && string(c.Key()) != all[i+1].key {
					t.Fatalf("the step from %v has come to %q", p, c.Key())
				}
			}
			return nil
		}, level)
	})
}

func TestHashRangesAreRefusedAndNotEmpty(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	table := s.filled(hash, 10)
	for _, scan := range []func(*libtp.Tx) []pair{
		func(tx *libtp.Tx) []pair { return collect(table.Range(tx, key(1), nil)) },
		func(tx *libtp.Tx) []pair { return collect(table.Range(tx, nil, key(5))) },
		func(tx *libtp.Tx) []pair { return collect(table.Prefix(tx, []byte{0})) },
	} {
		wantError(t, s.View(t.Context(), func(tx *libtp.Tx) error {
			same(t, scan(tx), nil)
			return nil
		}), libtp.ErrInvalid)
	}
}
