package libtp

import (
	"context"
	"fmt"
	"iter"

	"github.com/libtp/libtp/access"
)

// A KeyFunc returns the keys under which a record appears in an index: none, one or several.
// It must give the same for the same record in every process and at every time, and neither
// change nor keep its arguments. Its results may point into them.
type KeyFunc = access.KeyFunc

// An Index finds a table's records by keys that a function derives from them. Every write to
// the table keeps it in step, in the same transaction. It is safe for concurrent use.
type Index access.Secondary

func (ix *Index) inner() *access.Secondary { return (*access.Secondary)(ix) }

// Index opens an index of a table. If there is none of that name it makes one over the
// records that are there, while writers to the table wait.
//
// An Env cannot write to a table until it has been given the function of each of its indexes
// in this way. With a nil function, an existing index is opened for reading alone.
//
// A table has up to 32 indexes, and none if it has duplicates. An index key and the record's
// key together can be about 2,300 bytes long.
func (e *Env) Index(ctx context.Context, t *Table, name string, fn KeyFunc) (*Index, error) {
	var ix *access.Secondary
	open := func(tx *Tx) error {
		indexes, err := tx.inner().Indexes(t.inner())
		if err != nil {
			return err
		}
		for _, ix = range indexes {
			if ix.Name() == name {
				return nil
			}
		}
		return fmt.Errorf("%w: table %q has no index %q", ErrNotFound, t.Name(), name)
	}
	if fn == nil {
		if err := e.View(ctx, open); err != nil {
			return nil, err
		}
		return (*Index)(ix), nil
	}
	err := e.openOrCreate(ctx, open, func(tx *Tx) (err error) {
		ix, err = tx.inner().CreateIndex(t.inner(), name, fn)
		return err
	})
	if err != nil {
		return nil, err
	}
	ix.SetKeyFunc(fn)
	return (*Index)(ix), nil
}

// Indexes returns the table's indexes, in the order of their creation.
func (t *Table) Indexes(tx *Tx) ([]*Index, error) {
	found, err := tx.inner().Indexes(t.inner())
	var indexes []*Index
	for _, ix := range found {
		indexes = append(indexes, (*Index)(ix))
	}
	return indexes, err
}

// DropIndex removes an index. It needs no key function.
func (t *Table) DropIndex(tx *Tx, name string) error { return tx.inner().DropIndex(t.inner(), name) }

// Name returns the index's name.
func (ix *Index) Name() string { return ix.inner().Name() }

// Stats describes the index's own file, which has a record for each key of each of the table's.
func (ix *Index) Stats(tx *Tx) (TableStats, error) {
	return tx.inner().IndexStats(ix.inner())
}

// All yields the records that have index keys, as Range does.
func (ix *Index) All(tx *Tx) iter.Seq2[[]byte, []byte] { return ix.Range(tx, nil, nil) }

// Find yields the key and the value of each record that has an index key, in the order of
// their own keys, as Table.Range does.
func (ix *Index) Find(tx *Tx, key []byte) iter.Seq2[[]byte, []byte] {
	return ix.scan(tx, boundsOf(key, append(key[:len(key):len(key)], 0)))
}

// Range yields the records whose index keys are in [from, to), in the order of those, as
// Table.Range does. A record comes once for each such key that it has, so a loop that gives
// it a later one meets it again.
func (ix *Index) Range(tx *Tx, from, to []byte) iter.Seq2[[]byte, []byte] {
	return ix.scan(tx, boundsOf(from, to))
}

// Prefix yields the records with index keys that begin with prefix, as Range does.
func (ix *Index) Prefix(tx *Tx, prefix []byte) iter.Seq2[[]byte, []byte] {
	return ix.scan(tx, prefixBounds(prefix))
}

func (ix *Index) scan(tx *Tx, b bounds) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) { tx.inner().ScanIndex(ix.inner(), b.from(), b.to(), yield) }
}
