package access

import "github.com/libtp/libtp/lockmgr"

// The kinds of lock within a table.
const (
	keyLock uint8 = iota
	gapLock       // on the keys between a record and the one before it
	endLock       // on the keys after the last record
)

func (id tableID) whole() lockmgr.Name { return lockmgr.Whole(lockmgr.Space(id)) }

func (id tableID) key(key []byte) lockmgr.Name { return lockmgr.Item(lockmgr.Space(id), keyLock, key) }

func (id tableID) gap(key []byte) lockmgr.Name { return lockmgr.Item(lockmgr.Space(id), gapLock, key) }

// gapBefore names the gap before an entry or, for the zero place, at the end.
func (id tableID) gapBefore(at place) lockmgr.Name {
	if at.leaf.no == 0 {
		return lockmgr.Item(lockmgr.Space(id), endLock, nil)
	}
	return id.gap(at.leaf.Page().Key(at.i()))
}
