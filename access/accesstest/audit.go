package accesstest

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/libtp/libtp"
)

// A model is what a table holds.
type model map[string]string

func (m model) apply(b batch) {
	for _, w := range b {
		if w.value == nil {
			delete(m, string(w.key))
		} else {
			m[string(w.key)] = string(w.value)
		}
	}
}

// with returns what a batch would make of the model.
func (m model) with(b batch) model {
	next := maps.Clone(m)
	next.apply(b)
	return next
}

// check compares what has been read for a key with the model.
func (m model) check(key []byte, value string, found bool) error {
	if want, has := m[string(key)]; has != found || value != want {
		return fmt.Errorf("key %.40q has %.16q (found: %t), want %.16q (found: %t)", key, value, found, want, has)
	}
	return nil
}

// scan reads the table, and checks that both directions give one order.
func (r *rig) scan(tx *libtp.Tx) (order []string, got model, err error) {
	got = model{}
	for key, value := range r.table.All(tx) {
		order, got[string(key)] = append(order, string(key)), string(value)
	}
	var reverse []string
	for c := r.table.Cursor(tx); c.Prev(); {
		reverse = append(reverse, string(c.Key()))
	}
	switch slices.Reverse(reverse); {
	case tx.Err() != nil:
		err = tx.Err()
	case len(order) != len(got):
		err = errors.New("a scan has met a key twice")
	case !r.scattered && !slices.IsSorted(order):
		err = errors.New("a scan is out of order")
	case !slices.Equal(order, reverse):
		err = fmt.Errorf("a forward scan of %d keys and a backward one of %d disagree", len(order), len(reverse))
	}
	return order, got, err
}

// audit compares all that a transaction can read with a model.
func (r *rig) audit(tx *libtp.Tx, want model) error {
	order, got, err := r.scan(tx)
	if err != nil {
		return err
	}
	if !maps.Equal(got, want) {
		return fmt.Errorf("a scan gives %d records, which are not the %d that were written", len(got), len(want))
	}
	for _, key := range r.keys {
		if err := r.auditGet(tx, key, want); err != nil {
			return err
		}
	}
	for range 30 {
		if err := r.auditSeek(tx, r.key(), order); err != nil {
			return err
		}
	}
	return nil
}

func (r *rig) auditGet(tx *libtp.Tx, key []byte, want model) error {
	value, err := r.table.Get(tx, key)
	if err != nil && !errors.Is(err, libtp.ErrNotFound) {
		return err
	}
	return want.check(key, string(value), err == nil)
}

// auditSeek seeks a key, and steps back from there.
func (r *rig) auditSeek(tx *libtp.Tx, key []byte, order []string) error {
	at, _ := slices.BinarySearch(order, string(key))
	if r.scattered {
		if at = slices.Index(order, string(key)); at < 0 {
			at = len(order)
		}
	}
	c := r.table.Cursor(tx)
	landed := func(moved bool, i int) bool {
		return moved == (i >= 0 && i < len(order)) && (!moved || string(c.Key()) == order[i])
	}
	if landed(c.Seek(key), at) && landed(c.Prev(), at-1) {
		return c.Err()
	}
	return errors.Join(c.Err(), fmt.Errorf("a seek of %.40q, or a step back from there, has come to %.40q", key, c.Key()))
}
