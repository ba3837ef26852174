package access

import (
	"fmt"

	"github.com/libtp/libtp/lockmgr"
)

// TableStats describes a table's file. While others write, the figures are approximate,
// and include what is not committed.
type TableStats struct {
	// Records counts keys or, with duplicates, values. Ghosts are deleted records that
	// purge has not removed yet.
	Records, Ghosts int64
	// KeyBytes and ValueBytes are those of the records, as they are stored.
	KeyBytes, ValueBytes int64
	// FileBytes is the size of the file. UnusedBytes of it are in free pages or free in
	// leaves. Compaction gives most of that back, but a hash table's leaves stay a third empty.
	FileBytes, UnusedBytes int64
	// InternalPages are those that lead to the leaves. OverflowPages hold large values.
	LeafPages, InternalPages, OverflowPages, FreePages int64
	// Height is how many pages lie on the way to a record.
	Height int
}

// Stats reads all of a table's pages, without locks.
func (tx *Tx) Stats(t *Table) (stats TableStats, err error) {
	for no, limit := metaPage, Root; no < limit && err == nil; no++ {
		err = tx.do(func(w *work) error {
			if t == nil {
				return errNilTable
			}
			if _, err := w.use(t, lockmgr.IS); err != nil {
				return err
			}
			v, err := w.file.Inspect(no)
			switch {
			case err != nil:
				return fmt.Errorf("table %q: %w", t.name, err)
			case no == metaPage:
				m := meta{v.Page()}
				limit, stats.FileBytes = m.limit(), int64(m.reserved())*pageSize
			case no == Root:
				stats.Height = v.Page().Level() + 1
			}
			stats.count(v.Page())
			return nil
		})
	}
	const bookkeeping = int64(Root) // the file's header and the meta page
	stats.FreePages = max(stats.FileBytes/pageSize-bookkeeping-stats.LeafPages-stats.InternalPages-stats.OverflowPages, 0)
	stats.UnusedBytes += stats.FreePages * pageSize
	return stats, err
}

// IndexStats is Stats of an index's own file.
func (tx *Tx) IndexStats(ix *Secondary) (TableStats, error) {
	if ix == nil {
		return TableStats{}, errNilIndex
	}
	return tx.Stats(ix.entries)
}

func (s *TableStats) count(p *Page) {
	if p.Kind() == Index || p.Kind() == Raw {
		s.InternalPages++
	}
	if p.Kind() != Leaf {
		return
	}
	s.LeafPages++
	s.UnusedBytes += int64(p.Free())
	for i := range p.Len() {
		r := p.record(i)
		length := len(r.stored)
		if ref, ok := decodeChainRef(r.stored); ok && r.flags&overflowFlag != 0 {
			length = ref.length
			s.OverflowPages += int64((length + Capacity - 1) / Capacity)
		}
		if !r.live() {
			s.Ghosts++
			continue
		}
		s.Records, s.KeyBytes, s.ValueBytes = s.Records+1, s.KeyBytes+int64(len(p.Key(i))), s.ValueBytes+int64(length)
	}
}
