package libtp

import (
	"iter"

	"github.com/libtp/libtp/access"
)

// The limits, in bytes.
const (
	MaxKeySize   = access.MaxKeySize   // 2,048
	MaxValueSize = access.MaxValueSize // 1 GiB
	MaxNameSize  = access.MaxNameSize  // 1,024, for a table or a sequence
)

// A Table is a handle on a table, for use in any transaction of its Env. It is safe for
// concurrent use, and needs no closing.
type Table access.Table

func (t *Table) inner() *access.Table { return (*access.Table)(t) }

// Name returns the name that the table had when the handle was made.
func (t *Table) Name() string { return t.inner().Name() }

// Method returns the table's access method.
func (t *Table) Method() Method { return t.inner().Method() }

// Stats reads all of the table's pages, and describes them.
func (t *Table) Stats(tx *Tx) (TableStats, error) { return tx.inner().Stats(t.inner()) }

// Get returns a copy of a key's value, or ErrNotFound. An empty value is not nil.
func (t *Table) Get(tx *Tx, key []byte) ([]byte, error) {
	return tx.inner().Get(t.inner(), key, nil)
}

// GetInto is Get that uses buf's storage, if that is large enough.
func (t *Table) GetInto(tx *Tx, key, buf []byte) ([]byte, error) {
	return tx.inner().Get(t.inner(), key, buf)
}

// GetForUpdate is Get for a key that the transaction is going to write. Under Locking it
// takes the write lock at once, so two transactions queue where they would have deadlocked.
func (t *Table) GetForUpdate(tx *Tx, key []byte) ([]byte, error) {
	return tx.inner().GetForUpdate(t.inner(), key, nil)
}

// GetForUpdateInto is GetForUpdate that uses buf's storage, if that is large enough.
func (t *Table) GetForUpdateInto(tx *Tx, key, buf []byte) ([]byte, error) {
	return tx.inner().GetForUpdate(t.inner(), key, buf)
}

// Put sets a key's value.
func (t *Table) Put(tx *Tx, key, value []byte) error { return tx.inner().Put(t.inner(), key, value) }

// Insert is Put that fails with ErrExists if the key is there.
func (t *Table) Insert(tx *Tx, key, value []byte) error {
	return tx.inner().Insert(t.inner(), key, value)
}

// Delete removes a key. An absent key is no error.
func (t *Table) Delete(tx *Tx, key []byte) error { return tx.inner().Delete(t.inner(), key) }

// DeletePair removes a key's first value that is equal to the given one, if there is any.
func (t *Table) DeletePair(tx *Tx, key, value []byte) error {
	return tx.inner().DeletePair(t.inner(), key, value)
}

// Append adds a record to a Recno table, and returns its number, which is above all that
// have been used. Appenders do not wait for each other, so a rollback leaves a hole.
func (t *Table) Append(tx *Tx, value []byte) (uint64, error) {
	return tx.inner().Append(t.inner(), value)
}

// All yields every key and value, in order, as Range does.
func (t *Table) All(tx *Tx) iter.Seq2[[]byte, []byte] { return t.Range(tx, nil, nil) }

// Range yields the keys in [from, to) and their values, in order. Nil is unbounded. What
// it yields is valid until the next step. The loop may write to the table.
//
// An error ends the iteration and dooms the transaction, so that Update, View and Commit
// return it, as does Tx.Err.
func (t *Table) Range(tx *Tx, from, to []byte) iter.Seq2[[]byte, []byte] {
	return t.scan(tx, func() bounds { return boundsOf(from, to) })
}

// Prefix yields the keys that begin with prefix, as Range does.
func (t *Table) Prefix(tx *Tx, prefix []byte) iter.Seq2[[]byte, []byte] {
	return t.scan(tx, func() bounds { return prefixBounds(prefix) })
}

// Values yields a key's values, of which only a table with duplicates has more than one, as
// Range does.
func (t *Table) Values(tx *Tx, key []byte) iter.Seq[[]byte] {
	b := boundsOf(key, nil)
	return func(yield func(value []byte) bool) { tx.inner().Values(t.inner(), b.from(), yield) }
}

// Cursor returns a cursor that is not yet on any record. It ends with the transaction.
func (t *Table) Cursor(tx *Tx) *Cursor {
	c := new(Cursor)
	c.inner().Open(tx.inner(), t.inner())
	return c
}
