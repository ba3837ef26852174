package features

import (
	"errors"
	"fmt"

	"github.com/libtp/libtp"
)

// A walker is a cursor on a table with duplicates, and where it should be.
type walker struct {
	*multimap
	cursor  *libtp.Cursor
	rows    []pair // in the table's order, with those that the cursor has deleted
	deleted map[int]bool
	at      int  // -1 before the first row, and len(rows) after the last
	showing bool // it has a Key and a Value
}

// walk moves a cursor at random, and writes through it.
func (m *multimap) walk(tx *libtp.Tx) error {
	if err := m.checkAll(tx); err != nil {
		return err
	}
	w := walker{multimap: m, cursor: m.table.Cursor(tx), rows: collect(m.table.All(tx)), deleted: map[int]bool{}}
	err := w.expect("First", w.cursor.First(), w.find(0, 1, anyPair))
	for i := 0; i < 30 && err == nil; i++ {
		err = w.move()
	}
	m.pairs = nil
	for i, p := range w.rows {
		if !w.deleted[i] {
			m.pairs = append(m.pairs, p)
		}
	}
	byKey(m.pairs)
	return errors.Join(err, w.cursor.Err())
}

func anyPair(pair) bool { return true }

func (w *walker) onRow(i int) bool { return i >= 0 && i < len(w.rows) }

// find returns the first row that matches, going one way, or the place beyond that end.
func (w *walker) find(from, step int, match func(pair) bool) int {
	for w.onRow(from) && (w.deleted[from] || !match(w.rows[from])) {
		from += step
	}
	return max(-1, min(from, len(w.rows)))
}

func (w *walker) expect(move string, moved bool, at int) error {
	w.at, w.showing = at, moved
	got := pair{string(w.cursor.Key()), string(w.cursor.Value())}
	if moved != w.onRow(at) || moved && got != w.rows[at] {
		return fmt.Errorf("%s has come to %v (%t), want row %d of %d", move, got, moved, at, len(w.rows))
	}
	return nil
}

func (w *walker) withinKey(move string, moved bool, step int) error {
	from, to := w.at, -1
	if w.onRow(from) {
		to = w.find(from+step, step, func(p pair) bool { return p.key == w.rows[from].key })
	}
	err := w.expect(move, moved, to)
	if !moved {
		w.at = from
	}
	return err
}

func (w *walker) move() error {
	c, key, value := w.cursor, w.key(), w.value()
	switch n := w.rng.IntN(20); {
	case n < 3:
		return w.expect("Next", c.Next(), w.find(w.at+1, 1, anyPair))
	case n < 6:
		return w.expect("Prev", c.Prev(), w.find(w.at-1, -1, anyPair))
	case n < 9:
		return w.withinKey("NextValue", c.NextValue(), 1)
	case n < 12:
		return w.withinKey("PrevValue", c.PrevValue(), -1)
	case n < 14:
		return w.expect("NextKey", c.NextKey(), w.find(w.at+1, 1, func(p pair) bool { return w.at < 0 || p.key != w.rows[w.at].key }))
	case n < 15:
		return w.expect("Last", c.Last(), w.find(len(w.rows)-1, -1, anyPair))
	case n < 16:
		return w.expect("Seek", c.Seek([]byte(key)), w.find(0, 1, func(p pair) bool { return p.key == key || p.key > key && ordered(w.table) }))
	case n < 18 && sorted(w.table):
		return w.expect("SeekValue", c.SeekValue([]byte(key), []byte(value)),
			w.find(0, 1, func(p pair) bool { return p.key == key && p.value >= value }))
	case !w.showing:
		return nil
	case n < 19 && !sorted(w.table):
		w.rows[w.at].value = value
		return errors.Join(c.Put([]byte(value)), w.expect("Put", true, w.at))
	}
	w.deleted[w.at], w.showing = true, false
	return c.Delete()
}
