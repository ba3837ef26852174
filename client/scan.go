package client

import (
	"bytes"
	"iter"
	"strconv"

	"github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/resp"
)

// Pages start small, for the loop that stops early and would have locked the rest, and then double.
const firstPage, largestPage = 32, 4096

// All yields every key and value, as Range does.
func (tx *Tx) All(table string) iter.Seq2[[]byte, []byte] { return tx.scan(table) }

// Range yields the keys in [from, to) and their values, in order. Nil is unbounded. What it yields is
// valid until the next step. An error ends the iteration and dooms the transaction.
//
// Records are fetched a page at a time, and all of a key's duplicates together. The loop may write to
// the table, but need not see what it writes ahead of itself.
func (tx *Tx) Range(table string, from, to []byte) iter.Seq2[[]byte, []byte] {
	if to == nil {
		return tx.scan(table, []byte("FROM"), bytes.Clone(from))
	}
	return tx.scan(table, []byte("FROM"), bytes.Clone(from), []byte("TO"), bytes.Clone(to))
}

// Prefix yields the keys that begin with prefix, as Range does.
func (tx *Tx) Prefix(table string, prefix []byte) iter.Seq2[[]byte, []byte] {
	return tx.scan(table, []byte("PREFIX"), bytes.Clone(prefix))
}

// Values yields a key's values, as Range does.
func (tx *Tx) Values(table string, key []byte) iter.Seq[[]byte] {
	records := tx.scan(table, []byte("KEY"), bytes.Clone(key))
	return func(yield func([]byte) bool) {
		records(func(_, value []byte) bool { return yield(value) })
	}
}

func (tx *Tx) scan(table string, bounds ...[]byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		var p page
		for size := firstPage; ; size = min(2*size, largestPage) {
			args := append([][]byte{[]byte(table), []byte("LIMIT"), []byte(strconv.Itoa(size))}, bounds...)
			if p.cursor != nil {
				args = append(args, []byte("CURSOR"), p.cursor)
			}
			_, err := tx.call("TP.SCAN", args...)
			if err == nil {
				if err = p.read(tx.conn.In); err != nil {
					err = tx.conn.lost(err, false)
				}
			}
			if err != nil {
				if tx.err == nil {
					tx.err = err
				}
				return
			}
			if !p.each(yield) || p.cursor == nil {
				return
			}
		}
	}
}

// A page is a copy of what has been fetched, since the loop's body may use the connection.
type page struct {
	cursor []byte // nil after the last
	data   []byte
	ends   []int // of each key and each value in data
}

func (p *page) read(r *resp.Reader) error {
	cursor, err := r.Value()
	if err != nil {
		return err
	}
	if p.cursor = bytes.Clone(cursor.Bytes); p.data == nil {
		p.data = []byte{} // an empty value is not nil
	}
	head, err := r.Expect(resp.Array)
	for n := head.N; n > 0 && err == nil; n-- {
		var v resp.Value
		v, err = r.Expect(resp.Bulk)
		p.data = append(p.data, v.Bytes...)
		p.ends = append(p.ends, len(p.data))
	}
	return err
}

// each yields and forgets the records, but for those of a key that has more to come. The cursor
// counts that key's values, so a loop that deleted one of them would make it pass over another.
func (p *page) each(yield func(key, value []byte) bool) bool {
	held := 2 * int(min(command.CursorRank(p.cursor), int64(len(p.ends))))
	start, ends := 0, p.ends
	for ; len(ends) >= held+2; start, ends = ends[1], ends[2:] {
		if !yield(p.data[start:ends[0]:ends[0]], p.data[ends[0]:ends[1]:ends[1]]) {
			return false
		}
	}
	p.data, p.ends = append(p.data[:0], p.data[start:]...), append(p.ends[:0], ends...)
	for i := range p.ends {
		p.ends[i] -= start
	}
	return true
}
