package access

import (
	"context"
	"fmt"

	"github.com/libtp/libtp/lockmgr"
)

// A Lock is what one transaction holds or wants of one thing, for people to read.
type Lock struct {
	// Table is the table's name or, if it has none that is committed, its number.
	Table string
	// Object is "table", or a key or a gap, as the key is stored.
	Object string
	// Owner numbers the transaction, for as long as it lasts.
	Owner uint32
	// Process describes the owner's, which is none if it is prepared or paused.
	Process string
	// Held and Wanted are modes, or empty.
	Held, Wanted string
	// WaitsFor are the owners that are in the way.
	WaitsFor []uint32
}

// Locks lists the locks of all processes.
func (s *Store) Locks(ctx context.Context) (locks []Lock, err error) {
	if err := s.Ready(ctx); err != nil || s.locks == nil {
		return nil, err
	}
	err = s.readAll(ctx, func(tx *Tx) error {
		names := map[tableID]string{catalogID: s.catalog.name}
		tx.Scan(s.catalog, []byte{nameTag}, []byte{nameTag + 1}, func(key, value []byte) bool {
			if name, id, ok := decodeName(key, value); ok {
				names[id] = name
			}
			return true
		})
		return tx.do(func(w *work) error {
			locks = nil
			for _, e := range s.locks.Entries(w.call) {
				locks = append(locks, s.describeLock(e, names))
			}
			return nil
		})
	})
	return locks, err
}

func (s *Store) describeLock(e lockmgr.Entry, names map[tableID]string) Lock {
	mode := func(m lockmgr.Mode) string {
		if m == lockmgr.None {
			return ""
		}
		return m.String()
	}
	l := Lock{
		Table: names[tableID(e.Name.Space())], Owner: uint32(e.Owner), Process: s.region.Describe(e.Process),
		Held: mode(e.Held), Wanted: mode(e.Wanted),
	}
	if l.Table == "" {
		l.Table = tableID(e.Name.Space()).label()
	}
	for _, owner := range e.WaitsFor {
		l.WaitsFor = append(l.WaitsFor, uint32(owner))
	}
	kind, key, digest := e.Name.Key()
	if l.Object = fmt.Sprintf("key %+q", key); digest {
		l.Object = fmt.Sprintf("key with the digest %x", key)
	}
	switch {
	case e.Name.IsWhole():
		l.Object = "table"
	case kind == gapLock:
		l.Object = "gap before " + l.Object
	case kind == endLock:
		l.Object = "gap at the end"
	}
	return l
}
