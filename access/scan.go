package access

import (
	"fmt"

	"github.com/libtp/libtp/internal/errs"
)

// Scan yields the records in [from, to), for which nil is unbounded, until yield
// returns false. An error ends it, and dooms the transaction.
func (tx *Tx) Scan(t *Table, from, to []byte, yield func(key, value []byte) bool) {
	if t.mapped() && (len(from) > 0 || to != nil) {
		if t.secret != nil {
			tx.Doom(fmt.Errorf("%w: table %q is %s, whose keys have no order, so it has no ranges",
				errs.ErrInvalid, t.name, describe(t.method)))
			return
		}
		if from = t.appendStem(nil, from); to != nil {
			to = t.appendStem(nil, to)
		}
	}
	c := tx.startScan(t, from, to)
	for more := c.step(); more && yield(c.key, c.value) && c.yieldBatch(yield); {
		more = c.stepFromRecord(true)
	}
	tx.returnCursor(c)
}

// yieldBatch is a short cut through the rest of a batch, for a transaction that cannot write, and
// so never has to find its place again. It reports false if yield did.
func (c *Cursor) yieldBatch(yield func(key, value []byte) bool) bool {
	if !c.live() || !c.tx.w.opts.ReadOnly || c.table.mapped() {
		return true
	}
	for c.next < len(c.rows) && c.live() && c.tx.err == nil {
		r := &c.rows[c.next]
		c.prefetch()
		if c.next++; !yield(r.key, r.value) {
			return false
		}
	}
	return true
}

// walk is Scan between stored keys, that shows the cursor itself.
func (tx *Tx) walk(t *Table, from, to []byte, visit func(*Cursor) bool) {
	c := tx.startScan(t, from, to)
	for more := c.step(); more && visit(c); {
		more = c.stepFromRecord(true)
	}
	tx.returnCursor(c)
}

func (tx *Tx) startScan(t *Table, from, to []byte) *Cursor {
	c := tx.takeCursor(t)
	if to != nil {
		c.bound = nonNil(append(c.bound[:0], to...))
		c.limit = c.bound
	}
	c.restart(true, from, false, firstScanBatch)
	return c
}

// takeCursor opens one of the transaction's own cursors, whose buffers outlast it.
func (tx *Tx) takeCursor(t *Table) (c *Cursor) {
	if tx == nil || tx.w == nil || len(tx.w.cursors) == 0 {
		c = new(Cursor)
	} else {
		last := len(tx.w.cursors) - 1
		c, tx.w.cursors = tx.w.cursors[last], tx.w.cursors[:last]
	}
	c.Open(tx, t)
	return c
}

func (tx *Tx) returnCursor(c *Cursor) {
	if c.live() && cap(c.large) <= pageSize {
		tx.w.cursors = append(tx.w.cursors, c)
		c.tx, c.table = nil, nil
	}
}

// Doom makes err, unless it is nil, the transaction's first error.
func (tx *Tx) Doom(err error) {
	if tx != nil && tx.err == nil {
		tx.err = err
	}
}
