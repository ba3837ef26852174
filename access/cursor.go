package access

import (
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
)

// A position is where a cursor stands.
type position uint8

const (
	nowhere position = iota
	onRecord
	beforeFirst
	afterLast
)

// A Cursor walks a table in the order of its keys. Between steps it holds only its
// key, and copies of the next few records, which it drops if its transaction writes.
type Cursor struct {
	tx      *Tx
	attempt uint32
	table   *Table
	limit   []byte // forward steps stop before it, unless it is nil
	start   []byte // backward steps stop at it, unless it is empty
	stored  bool   // it shows records as they are stored
	err     error

	position   position
	at         []byte // the current stored key, out of the caller's reach
	stem       int    // the length of its stem
	key, value []byte
	decoded    []byte // storage for key

	batch
	span int // 1 + its latest range among the transaction's reads, or zero
}

// Open makes c a cursor on a table, not yet on any record.
func (c *Cursor) Open(tx *Tx, t *Table) {
	c.tx, c.table, c.limit, c.err, c.position, c.key, c.value, c.span = tx, t, nil, nil, nowhere, nil, nil, 0
	c.rows, c.next, c.near, c.start, c.stored = c.rows[:0], 0, View{}, c.start[:0], false
	if tx != nil {
		c.attempt = tx.attempt
	}
}

// Key returns the current key, which is valid until the next step, or nil.
func (c *Cursor) Key() []byte { return c.key }

// Value returns the current value, which is valid until the next step, or nil.
func (c *Cursor) Value() []byte { return c.value }

// Err returns the error that ended the walk, if any. It has doomed the transaction.
func (c *Cursor) Err() error { return c.err }

// First moves to the first record, and reports whether there is one.
func (c *Cursor) First() bool {
	c.restart(true, nil, false, 1)
	return c.step()
}

// Seek moves to the first record at or after key. In a table without order it moves to the
// key itself, or else to after the last record.
func (c *Cursor) Seek(key []byte) bool {
	if c.table == nil || c.table.secret == nil {
		return c.SeekOnward(key)
	}
	c.bound = c.table.appendStem(c.bound[:0], key)
	return c.seekBefore(c.bound, c.table.stemEnd(c.bound))
}

// SeekOnward is Seek that, in a table without order too, goes on to what follows an absent key.
func (c *Cursor) SeekOnward(key []byte) bool {
	if c.table.mapped() {
		c.bound = c.table.appendStem(c.bound[:0], key)
		key = c.bound
	}
	c.restart(true, key, false, 1)
	return c.step()
}

// Last moves to the last record.
func (c *Cursor) Last() bool {
	c.restart(false, nil, false, 1)
	return c.step()
}

// Next moves to the next record or, from before the first or from nowhere, to the first.
func (c *Cursor) Next() bool {
	switch c.position {
	case onRecord:
		return c.stepFromRecord(true)
	case afterLast:
		return false
	}
	return c.First()
}

// Prev moves to the previous record or, from after the last or from nowhere, to the last.
func (c *Cursor) Prev() bool {
	switch c.position {
	case onRecord:
		return c.stepFromRecord(false)
	case beforeFirst:
		return false
	}
	return c.Last()
}

func (c *Cursor) live() bool { return c.tx != nil && c.tx.w != nil && c.tx.attempt == c.attempt }

func (c *Cursor) stepFromRecord(forward bool) bool {
	if !c.live() || c.forward != forward || c.writes != c.tx.w.writes || c.tx.err != nil {
		c.restart(forward, c.at, true, 1)
	}
	return c.step()
}

// step moves to the batch's next row, filling it first if need be.
func (c *Cursor) step() bool {
	if c.next == len(c.rows) && !c.refill() {
		return false
	}
	r := &c.rows[c.next]
	c.prefetch()
	c.next++
	c.position, c.key, c.value = onRecord, r.key, r.value
	c.at, c.stem = append(c.at[:0], r.key...), len(r.key)
	return !c.table.mapped() || c.stored || c.decode()
}

// decode turns the current record into what the user stored.
func (c *Cursor) decode() bool {
	stored, t := c.key, c.table
	key, stem, ok := t.split(stored, c.decoded)
	if !ok {
		c.position, c.key, c.value, c.rows, c.next = nowhere, nil, nil, c.rows[:0], 0
		c.fail(fmt.Errorf("%w: table %q has a malformed key", errs.ErrCorrupt, t.name))
		return false
	}
	if c.key, c.stem = key[:len(key):len(key)], stem; t.duplicates() {
		c.decoded = key
	}
	if t.opts.Duplicates == SortedDuplicates {
		c.value = stored[stem:]
	}
	return true
}

func (c *Cursor) refill() bool {
	c.rows, c.next, c.key, c.value = c.rows[:0], 0, nil, nil
	if c.err == nil && !c.exhausted {
		c.fail(c.do(c.fill))
	}
	if c.err != nil {
		c.rows = c.rows[:0]
	}
	if len(c.rows) > 0 {
		return true
	}
	if c.position = beforeFirst; c.forward {
		c.position = afterLast
	}
	return false
}

func (c *Cursor) do(op func(*work) error) error {
	if c.tx != nil && !c.live() {
		return errs.ErrTxDone
	}
	return c.tx.do(op)
}

// fail dooms the transaction, so that a short scan never passes for a whole one.
func (c *Cursor) fail(err error) {
	if c.err = err; c.tx != nil && (c.tx.w == nil || c.live()) {
		c.tx.Doom(err)
	}
}

func (c *Cursor) fill(w *work) error {
	if c.table == nil {
		return c.table.checkKey(nil)
	}
	u, err := w.use(c.table, intentFor(w.readMode))
	if err != nil {
		return err
	}
	if c.writes = w.writes; c.near.no == 0 {
		c.near = u.near
	}
	switch {
	case w.private != nil:
		err = c.mergePrivate(w)
	case w.owner != nil && !w.owner.WholeMode(lockmgr.Space(u.id)).Covers(lockmgr.S):
		err = c.gatherLocked(w)
	default:
		err = c.gather(w, c.limitAhead())
	}
	u.near = c.near
	return err
}

// limitAhead returns the bound of the walk in its present direction, or nil.
func (c *Cursor) limitAhead() []byte {
	switch {
	case c.forward:
		return c.limit
	case len(c.start) > 0:
		return c.start
	}
	return nil
}

func (c *Cursor) current() error {
	switch {
	case c.err != nil:
		return c.err
	case c.tx != nil && !c.live():
		return errs.ErrTxDone
	case c.position != onRecord:
		return fmt.Errorf("%w: the cursor is not on a record", errs.ErrInvalid)
	}
	return nil
}

// Put sets the current key's value.
func (c *Cursor) Put(value []byte) error {
	if err := c.current(); err != nil {
		return err
	}
	var err error
	switch t := c.table; t.opts.Duplicates {
	case NoDuplicates:
		err = c.tx.Put(t, c.userKey(), value)
	case UnsortedDuplicates:
		if err = t.checkValue(value); err == nil {
			err = c.tx.writeStored(t, c.at, value, put)
		}
	default:
		err = fmt.Errorf("%w: table %q sorts its values, so one cannot change in its place; delete it, and put another",
			errs.ErrInvalid, t.name)
	}
	if err == nil {
		c.large = nonNil(c.table.pad(c.large[:0], value))
		c.value = c.large[:len(c.large):len(c.large)]
	}
	return err
}

// Delete removes the current record. The cursor steps on from where it was.
func (c *Cursor) Delete() error {
	if err := c.current(); err != nil {
		return err
	}
	if c.table.opts.Duplicates == UnsortedDuplicates {
		c.tx.w.deletedCount = max(c.tx.w.deletedCount, numberOf(c.at[c.stem:]))
	}
	if c.table.duplicates() {
		return c.tx.writeStored(c.table, c.at, nil, remove)
	}
	return c.tx.Delete(c.table, c.userKey())
}

// userKey returns the current key of a table without duplicates.
func (c *Cursor) userKey() []byte {
	key, _, _ := c.table.split(c.at, nil)
	return key
}
