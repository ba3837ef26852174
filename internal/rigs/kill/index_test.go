package kill

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

const (
	lastingIndex = "lasting" // the first shelf always has it
	passingIndex = "passing" // one shelf after another gains and loses it
)

// indexKeys gives a record no key, one or two.
func indexKeys(key, value []byte) [][]byte {
	return [][]byte{fmt.Append(nil, "size ", len(value)/100), key}[:len(value)%3]
}

// adoptIndexes gives this Env the function of whatever indexes a transaction finds.
// Env.Index would have to be called outside it, and would bring a dropped index back.
func adoptIndexes(tx *libtp.Tx, t *libtp.Table) ([]*libtp.Index, error) {
	indexes, err := t.Indexes(tx)
	for _, ix := range indexes {
		(*access.Secondary)(ix).SetKeyFunc(indexKeys)
	}
	return indexes, err
}

// reindex drops the passing index wherever it is, and makes it over one of the shelves.
func (c *client) reindex() error {
	for _, t := range c.shelves {
		err := c.env.Update(c.ctx, func(tx *libtp.Tx) error {
			indexes, err := t.Indexes(tx)
			if slices.ContainsFunc(indexes, func(ix *libtp.Index) bool { return ix.Name() == passingIndex }) {
				err = t.DropIndex(tx, passingIndex)
			}
			return err
		}, c.anyLevel())
		if err != nil && !errors.Is(err, libtp.ErrNotFound) { // another was quicker
			return err
		}
	}
	_, err := c.env.Index(c.ctx, c.shelves[c.rand.IntN(len(c.shelves))], passingIndex, indexKeys)
	return err
}

// compareIndexes checks that each of a table's indexes yields just these records, in its order.
func (want contents) compareIndexes(tx *libtp.Tx, t *libtp.Table) error {
	indexes, err := adoptIndexes(tx, t)
	if len(indexes) == 0 {
		return err
	}
	byIndexKey := map[string][]string{}
	for key, value := range want {
		for _, k := range indexKeys([]byte(key), value) {
			byIndexKey[string(k)] = append(byIndexKey[string(k)], key)
		}
	}
	var order []string
	for _, k := range slices.Sorted(maps.Keys(byIndexKey)) {
		order = append(order, slices.Sorted(slices.Values(byIndexKey[k]))...)
	}
	for _, ix := range indexes {
		rest := order
		for key, value := range ix.Range(tx, nil, nil) {
			if len(rest) == 0 || string(key) != rest[0] || !bytes.Equal(value, want[rest[0]]) {
				return fmt.Errorf("index %q of %q has a wrong entry for %q, after %d right ones", ix.Name(), t.Name(), key, len(order)-len(rest))
			}
			rest = rest[1:]
		}
		if tx.Err() == nil && len(rest) > 0 {
			return fmt.Errorf("index %q of %q lacks %q", ix.Name(), t.Name(), rest)
		}
	}
	return tx.Err()
}
