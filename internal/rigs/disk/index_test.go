package disk

import (
	"fmt"
	"slices"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

// indexName is that of the one index that a table may have.
const indexName = "index"

// indexKeys gives a record no key, one or two.
func indexKeys(_, value []byte) [][]byte {
	return [][]byte{value[:min(len(value), 4)], fmt.Append(nil, "size ", len(value)/100)}[:len(value)%3]
}

// openTable also returns the table's index or nil, and gives the Env its function.
// Env.Index could not be called inside the transaction.
func openTable(tx *libtp.Tx, name string) (*libtp.Table, *libtp.Index, error) {
	table, err := tx.OpenTable(name)
	if err != nil {
		return nil, nil, err
	}
	indexes, err := table.Indexes(tx)
	if len(indexes) == 0 {
		return table, nil, err
	}
	(*access.Secondary)(indexes[0]).SetKeyFunc(indexKeys)
	return table, indexes[0], err
}

// checkIndex fails unless an index yields each row once for each key that it should have.
func (r rows) checkIndex(tx *libtp.Tx, ix *libtp.Index) error {
	var got, want []string
	for key := range ix.Range(tx, nil, nil) {
		got = append(got, string(key))
	}
	byIndexKey := map[string][]string{}
	for _, key := range sortedKeys(r) {
		for _, k := range indexKeys(nil, []byte(r[key])) {
			byIndexKey[string(k)] = append(byIndexKey[string(k)], key)
		}
	}
	for _, k := range sortedKeys(byIndexKey) {
		want = append(want, byIndexKey[k]...)
	}
	if tx.Err() == nil && !slices.Equal(got, want) {
		return fmt.Errorf("%w: an index yields %.12q, not %.12q", errWrong, got, want)
	}
	return tx.Err()
}

func (w *workload) table(name string) (table *libtp.Table, err error) {
	err = w.env.View(w.ctx, func(tx *libtp.Tx) (err error) {
		table, err = tx.OpenTable(name)
		return err
	})
	return table, err
}

func (w *workload) index(name string) error {
	table, err := w.table(name)
	if err != nil {
		return err
	}
	w.propose(func(s *state) { s.indexed[name] = true })
	_, err = w.env.Index(w.ctx, table, indexName, indexKeys)
	return w.settle(err, !w.noSync)
}

// createIndex makes an index over the rows of a new table.
func (w *workload) createIndex() error {
	name := w.newName()
	m := pick(w.rng, slices.DeleteFunc(slices.Clone(methods), func(m method) bool { return m.duplicates() }))
	if err := w.createTableAs(name, m, 8); err != nil {
		return err
	}
	return w.index(name)
}

func (w *workload) dropIndex() error {
	indexed := func() []string {
		return slices.DeleteFunc(w.latest().passingTables(), func(name string) bool { return !w.latest().indexed[name] })
	}
	if len(indexed()) == 0 {
		if err := w.createIndex(); err != nil {
			return err
		}
	}
	name := pick(w.rng, indexed())
	return w.update(func(x *writer) error {
		table, err := x.open(name)
		if err != nil {
			return err
		}
		x.add(func(s *state) { delete(s.indexed, name) })
		return table.DropIndex(x.tx, indexName)
	})
}

// compact changes no state, whatever becomes of it.
func (w *workload) compact() error {
	names := slices.DeleteFunc(sortedKeys(w.latest().tables), w.inUse)
	if len(names) == 0 {
		return nil
	}
	table, err := w.table(pick(w.rng, names))
	if err != nil {
		return err
	}
	return w.env.Compact(w.ctx, table)
}
