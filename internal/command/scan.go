package command

import (
	"bytes"
	"encoding/hex"
	"fmt"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/resp"
)

const (
	defaultPage = 100
	maxPage     = 10_000
	// pageBytes ends a page early.
	pageBytes = 1 << 20
)

// A place is the first record of the next page: a key, and how many of its values come before.
// The client keeps it, so an unfinished scan costs the server nothing.
type place struct {
	key  []byte
	skip int64
}

func (p place) cursor() string { return fmt.Sprintf("%d:%x", p.skip, p.key) }

func parseCursor(cursor []byte) (place, error) {
	count, digits, cut := bytes.Cut(cursor, []byte{':'})
	skip, ok := resp.ParseInt(count)
	key, err := hex.AppendDecode([]byte{}, digits)
	if !cut || !ok || skip < 0 || err != nil {
		return place{}, invalid("%.64q is not a cursor", cursor)
	}
	return place{key, skip}, nil
}

// CursorRank returns how many values of a cursor's key come before it, or zero if it is no cursor.
func CursorRank(cursor []byte) int64 {
	if len(cursor) == 0 {
		return 0
	}
	p, _ := parseCursor(cursor)
	return p.skip
}

// A query is the arguments of a scan. Those that were not given are nil.
type query struct {
	from, to, prefix, key []byte
	start                 place
	limit                 int64
}

func parseQuery(args [][]byte) (q query, err error) {
	var limit, cursor []byte
	for ; len(args) > 0; args = args[2:] {
		var field *[]byte
		switch word := args[0]; {
		case is(word, "FROM"):
			field = &q.from
		case is(word, "TO"):
			field = &q.to
		case is(word, "PREFIX"):
			field = &q.prefix
		case is(word, "KEY"):
			field = &q.key
		case is(word, "LIMIT"):
			field = &limit
		case is(word, "CURSOR"):
			field = &cursor
		}
		if field == nil || *field != nil || len(args) < 2 {
			return q, unexpected(args[0])
		}
		*field = args[1]
	}
	if q.limit = defaultPage; limit != nil {
		q.limit, err = integer(limit, 1, maxPage)
	}
	if err == nil && cursor != nil {
		q.start, err = parseCursor(cursor)
	}
	return q, err
}

// covers reports whether a key that is not before the start is within the query.
func (q *query) covers(key []byte) bool {
	return (q.to == nil || bytes.Compare(key, q.to) < 0) && bytes.HasPrefix(key, q.prefix) && (q.key == nil || bytes.Equal(key, q.key))
}

// seek moves to the first record of the page.
func (q *query) seek(t *libtp.Table, c *libtp.Cursor) (on bool, err error) {
	unordered := t.Settings().Unordered
	if unordered && (len(q.from) > 0 || q.to != nil || len(q.prefix) > 0) {
		return false, invalid("the keys of table %q have no order, so it has no ranges", t.Name())
	}
	first := q.start.key
	for _, bound := range [...][]byte{q.from, q.prefix, q.key} {
		if first == nil || bytes.Compare(bound, first) > 0 {
			first = bound
		}
	}
	if first == nil || unordered && q.key == nil && q.start.key == nil {
		return c.First(), nil
	}
	on = (*access.Cursor)(c).SeekOnward(first)
	for n := q.start.skip; on && n > 0 && bytes.Equal(c.Key(), q.start.key); n-- {
		on = c.Next()
	}
	return on, nil
}

var scan = onTable(func(s *Session, tx *libtp.Tx, t *libtp.Table, args [][]byte) error {
	q, err := parseQuery(args)
	if err != nil {
		return err
	}
	c := t.Cursor(tx)
	on, err := q.seek(t, c)
	if err != nil {
		return err
	}
	s.page.Truncate(0)
	var records int64
	next := q.start
	for ; on && q.covers(c.Key()); on = c.Next() {
		if !bytes.Equal(next.key, c.Key()) {
			next = place{key: append(next.key[:0], c.Key()...)}
		}
		if records == q.limit || s.page.Len() >= pageBytes {
			break
		}
		s.page.Bulk(c.Key())
		s.page.Bulk(c.Value())
		records++
		next.skip++
	}
	s.Out.Array(2)
	if on && q.covers(c.Key()) {
		s.Out.String(next.cursor())
	} else {
		s.Out.Null()
	}
	s.Out.Array(int(2 * records))
	s.Out.Take(&s.page)
	return c.Err()
})
