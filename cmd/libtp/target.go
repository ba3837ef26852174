package main

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
)

// A target is a table that a load fills. It sees to it that no row is lost unasked.
type target struct {
	Name    string `json:"table"`
	Records int64  `json:"records"`
	Created bool   `json:"created"`

	place    uint32 // among the targets
	table    *libtp.Table
	settings dump.Settings
	numbered bool
	number   [8]byte

	// For a B-tree: whether the input has gone back yet, and until then its last key.
	disordered bool
	lastKey    []byte

	// For sorted duplicates: the greatest pair so far, and the cursor that looks for others.
	topKey, topValue []byte
	cursor           *libtp.Cursor
}

func newTarget(t *libtp.Table, created bool, place uint32) *target {
	return &target{Name: t.Name(), Created: created, place: place, table: t, settings: settingsOf(t), numbered: isNumbered(t)}
}

func (t *target) store(tx *libtp.Tx, r dump.Record, overwrite bool) error {
	t.Records++
	key := r.Key
	switch {
	case r.Keyless && !t.numbered:
		return fmt.Errorf("the record has no key, and table %q is not numbered: give the keys, or --type recno", t.Name)
	case r.Keyless:
		_, err := t.table.Append(tx, r.Value)
		return err
	case t.numbered:
		number, err := dump.ParseNumber(key)
		if err != nil {
			return err
		}
		key = binary.BigEndian.AppendUint64(t.number[:0], number)
	case t.settings.Duplicates == dump.Sorted && !overwrite && t.hasPair(tx, key, r.Value):
		return fmt.Errorf("table %q has the key %.60q with this value already, and sorted duplicates hold a pair once: "+
			"give --overwrite to keep one", t.Name, r.Key)
	}
	if overwrite || t.settings.Duplicates != "" {
		return t.table.Put(tx, key, r.Value)
	}
	err := t.table.Insert(tx, key, r.Value)
	if err == nil || !errors.Is(err, libtp.ErrExists) {
		return err
	}
	if t.Created && !t.numbered {
		return fmt.Errorf("the key %.60q is repeated: give --overwrite to keep the last value, or --duplicates unsorted to keep all", r.Key)
	}
	return fmt.Errorf("the key %.60q is in table %q already: give --overwrite to replace its value", r.Key, t.Name)
}

// hasPair need not look while the pairs of a new table ascend, as those of a dump do. An
// error is left in the transaction.
func (t *target) hasPair(tx *libtp.Tx, key, value []byte) bool {
	if t.Created && cmp.Or(bytes.Compare(key, t.topKey), bytes.Compare(value, t.topValue)) > 0 {
		t.topKey, t.topValue = append(t.topKey[:0], key...), append(t.topValue[:0], value...)
		return false
	}
	if t.cursor == nil {
		t.cursor = t.table.Cursor(tx)
	}
	return t.cursor.SeekValue(key, value) && bytes.Equal(t.cursor.Value(), value)
}
