package libtp

import "github.com/libtp/libtp/access"

// A Cursor walks a table in the order of its keys. It holds nothing between steps, and finds
// its place again by key, so its transaction may write to the table meanwhile.
//
// Each move reports whether the cursor is on a record. If it is not, Err tells the end of
// the table from an error, which has doomed the transaction.
type Cursor access.Cursor

func (c *Cursor) inner() *access.Cursor { return (*access.Cursor)(c) }

// First moves to the first record.
func (c *Cursor) First() bool { return c.inner().First() }

// Last moves to the last record.
func (c *Cursor) Last() bool { return c.inner().Last() }

// Next moves to the next record. For a new cursor, or one before the first record, that is
// the first.
func (c *Cursor) Next() bool { return c.inner().Next() }

// Prev moves to the previous record. For a new cursor, or one past the last record, that is
// the last.
func (c *Cursor) Prev() bool { return c.inner().Prev() }

// NextValue moves to the current key's next value, in a table with duplicates. If there is
// none, the cursor has no Key or Value, and Next leads to the next key.
func (c *Cursor) NextValue() bool { return c.inner().NextValue() }

// PrevValue is NextValue in the other direction.
func (c *Cursor) PrevValue() bool { return c.inner().PrevValue() }

// NextKey moves to the first value of the next key.
func (c *Cursor) NextKey() bool { return c.inner().NextKey() }

// SeekValue moves to the first of a key's values that is at or after value, in a table with
// sorted duplicates.
func (c *Cursor) SeekValue(key, value []byte) bool { return c.inner().SeekValue(key, value) }

// Seek moves to the first record at or after key. In a Hash table it finds only the key itself.
func (c *Cursor) Seek(key []byte) bool { return c.inner().Seek(key) }

// Key returns the current key, which is valid until the next move, or nil.
func (c *Cursor) Key() []byte { return c.inner().Key() }

// Value returns the current value, which is valid until the next move or Put, or nil.
func (c *Cursor) Value() []byte { return c.inner().Value() }

// Put sets the current record's value. A sorted duplicate cannot be changed.
func (c *Cursor) Put(value []byte) error { return c.inner().Put(value) }

// Delete removes the current record. Next and Prev then move to its neighbours.
func (c *Cursor) Delete() error { return c.inner().Delete() }

// Err returns the error that stopped the cursor, or nil.
func (c *Cursor) Err() error { return c.inner().Err() }
