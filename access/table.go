package access

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/siphash"
)

// A tableID names a table for good, whatever its name and its file.
type tableID uint32

// TableOptions are a table's settings, which are fixed when it is created.
type TableOptions struct {
	// Pad fills up the short values of a table with a record length.
	Pad        byte
	Duplicates Duplicates
}

// Duplicates says whether a key can have several values, and in what order.
type Duplicates uint8

const (
	// NoDuplicates gives a key one value.
	NoDuplicates Duplicates = iota
	// UnsortedDuplicates keeps a key's values in the order in which they were put.
	UnsortedDuplicates
	// SortedDuplicates keeps them in bytewise order, and none twice.
	SortedDuplicates
)

// A Table is a handle on a table. It holds nothing, lasts as long as its Store, and
// is safe for concurrent use.
type Table struct {
	store  *Store
	id     tableID
	name   string
	method Method
	opts   TableOptions
	traits
	secret *siphash.Key // nil unless the method is Scattered

	notFound error // made once, as a miss is no rare event
	known    atomic.Pointer[sighting]
}

func (s *Store) newTable(id tableID, name string, m Method, e *entry) *Table {
	t := &Table{store: s, id: id, name: name, method: m, opts: e.opts, traits: traitsOf(m)}
	if t.scattered {
		t.secret = &e.secret
	}
	t.notFound = fmt.Errorf("%w: no such key in table %q", errs.ErrNotFound, name)
	return t
}

// Name returns the name that the table had when the handle was made.
func (t *Table) Name() string { return t.name }

// Method returns the table's access method.
func (t *Table) Method() Method { return t.method }

// Options returns the table's settings.
func (t *Table) Options() TableOptions { return t.opts }

// numberSize is the length of a record number's key.
const numberSize = 8

var errNilTable = fmt.Errorf("%w: the table is nil", errs.ErrInvalid)

func (t *Table) checkKey(key []byte) error {
	switch {
	case t == nil:
		return errNilTable
	case len(key) > MaxKeySize:
		return fmt.Errorf("%w: a key of %d bytes for table %q; the limit is %d", errs.ErrTooLarge, len(key), t.name, MaxKeySize)
	case t.numbered && len(key) != numberSize:
		return fmt.Errorf("%w: a key of %d bytes for table %q, whose keys are record numbers made by RecordKey",
			errs.ErrInvalid, len(key), t.name)
	}
	return nil
}

func (t *Table) checkValue(value []byte) error {
	limit := MaxValueSize
	if t.length != 0 {
		limit = t.length
	}
	if len(value) > limit {
		return fmt.Errorf("%w: a value of %d bytes for table %q; the limit is %d", errs.ErrTooLarge, len(value), t.name, limit)
	}
	return nil
}

func (t *Table) checkRecord(key, value []byte) error {
	if err := t.checkKey(key); err != nil {
		return err
	}
	if t.numbered && binary.BigEndian.Uint64(key) == 0 {
		return fmt.Errorf("%w: the records of table %q are numbered from 1", errs.ErrInvalid, t.name)
	}
	return t.checkValue(value)
}

// pad appends to buf what a short value is stored as.
func (t *Table) pad(buf, value []byte) []byte {
	buf = append(buf, value...)
	for range t.length - len(value) {
		buf = append(buf, t.opts.Pad)
	}
	return buf
}

func (t *Table) exists() error {
	return fmt.Errorf("%w: the key is in table %q", errs.ErrExists, t.name)
}
