package libtp_test

import (
	"bytes"
	"iter"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/libtp/libtp"
)

// A modelTx is a transaction beside what it should see. It scribbles on every slice
// that it has given to the library or got from it.
type modelTx struct {
	*rapid.T
	machine *machine
	tx      *libtp.Tx
	tables  model
	cursors []*modelCursor
	ahead   bool // of its turn, so it cannot change the catalog
	depth   int
}

type operation struct {
	name   string
	weight int
	writes bool
	run    func(*modelTx, *modelTable)
}

func operations() []operation {
	return []operation{
		{"put", 5, true, (*modelTx).putOne},
		{"walk", 4, false, (*modelTx).walk},
		{"get", 2, false, (*modelTx).get},
		{"delete", 3, true, (*modelTx).deleteOne},
		{"load", 2, true, (*modelTx).load},
		{"scan", 3, false, (*modelTx).scan},
		{"nested", 2, true, (*modelTx).nested},
		{"edit at a cursor", 3, true, (*modelTx).editAtCursor},
		{"insert", 2, true, (*modelTx).insert},
		{"append", 2, true, (*modelTx).append},
		{"clear", 2, true, (*modelTx).clear},
		{"alter", 2, true, (*modelTx).alter},
	}
}

// work runs some operations, which only read unless writes is set.
func (x *modelTx) work(writes bool) {
	var choices []operation
	for _, op := range operations() {
		if writes || !op.writes {
			choices = append(choices, slices.Repeat([]operation{op}, op.weight)...)
		}
	}
	for range rapid.IntRange(1, 24>>x.depth).Draw(x.T, "operations") {
		// Rapid favours small numbers, which the remainder spreads out.
		op := choices[rapid.IntRange(0, 1<<20).Draw(x.T, "operation")%len(choices)]
		table := x.tables[rapid.IntRange(0, len(x.tables)-1).Draw(x.T, "table")]
		x.Logf("%s in %.20q (%s)", op.name, table.name, table.shape.name)
		op.run(x, table)
		must(x, x.tx.Err())
	}
}

func (x *modelTx) same(what string, got, want row) {
	x.Helper()
	if !bytes.Equal(got.key, want.key) || !bytes.Equal(got.value, want.value) || got.value == nil {
		x.Fatalf("%s: got %.24x (%d) = %.16x (%d), want %.24x (%d) = %.16x (%d)", what,
			got.key, len(got.key), got.value, len(got.value), want.key, len(want.key), want.value, len(want.value))
	}
}

func (x *modelTx) get(m *modelTable) {
	key := m.drawKey(x.T)
	got, err := m.handle.GetInto(x.tx, key, make([]byte, rapid.IntRange(0, 300).Draw(x.T, "buffer")))
	want, ok := m.rows.Get(row{key: key})
	if !ok {
		wantError(x, err, libtp.ErrNotFound)
		return
	}
	must(x, err)
	x.same("Get", row{key, got}, want)
	scribble(got)
}

func (x *modelTx) put(m *modelTable, key, value []byte) {
	k, v := bytes.Clone(key), bytes.Clone(value)
	must(x, m.handle.Put(x.tx, k, v))
	scribble(k, v)
	m.rows.ReplaceOrInsert(row{key, m.stored(value)})
}

func (x *modelTx) putOne(m *modelTable) {
	key := m.drawKey(x.T)
	x.put(m, key, m.drawValue(x.T, key))
}

func (x *modelTx) insert(m *modelTable) {
	key := m.drawKey(x.T)
	value := m.drawValue(x.T, key)
	if err := m.handle.Insert(x.tx, key, value); m.rows.Has(row{key: key}) {
		wantError(x, err, libtp.ErrExists)
	} else {
		must(x, err)
		m.rows.ReplaceOrInsert(row{key, m.stored(value)})
	}
}

func (x *modelTx) append(m *modelTable) {
	value := m.drawValue(x.T, number(0))
	n, err := m.handle.Append(x.tx, value)
	if !m.numbered {
		wantError(x, err, libtp.ErrInvalid)
		return
	}
	if must(x, err); n <= m.highest() {
		x.Fatalf("Append gave %d, and %d has been used", n, m.highest())
	}
	m.rows.ReplaceOrInsert(row{libtp.RecordKey(n), m.stored(value)})
}

func (x *modelTx) delete(m *modelTable, key []byte) {
	k := bytes.Clone(key)
	must(x, m.handle.Delete(x.tx, k))
	scribble(k)
	m.rows.Delete(row{key: key})
}

func (x *modelTx) deleteOne(m *modelTable) { x.delete(m, m.drawKey(x.T)) }

// load writes enough to split pages: ascending, descending or scattered.
func (x *modelTx) load(m *modelTable) {
	family, first := m.drawFamily(x.T), rapid.IntRange(0, 600).Draw(x.T, "first")
	stride := rapid.SampledFrom([]int{1, 600, 233}).Draw(x.T, "stride")
	length := m.drawLength(x.T, family(first))
	count := rapid.IntRange(20, 200).Draw(x.T, "count")
	for i := range min(count, 1+tinyCache/(1+max(length, m.length))) {
		x.put(m, family((first+i*stride)%601), noise[i:][:length])
	}
}

// clear deletes enough to merge pages.
func (x *modelTx) clear(m *modelTable) {
	from := m.drawBound(x.T)
	for range rapid.IntRange(20, 400).Draw(x.T, "count") {
		if r, ok := m.atOrAfter(from); ok {
			x.delete(m, r.key)
		}
	}
}

func (x *modelTx) scan(m *modelTable) {
	from, to := m.drawBound(x.T), m.drawBound(x.T)
	a, b := bytes.Clone(from), bytes.Clone(to)
	rows, inside := m.handle.Range(x.tx, a, b), func(key []byte) bool { return to == nil || bytes.Compare(key, to) < 0 }
	if rapid.Bool().Draw(x.T, "prefix") {
		rows, inside = m.handle.Prefix(x.tx, a), func(key []byte) bool { return bytes.HasPrefix(key, from) }
	}
	scribble(a, b)
	x.compareScan(m, rows, from, inside)
}

func (x *modelTx) compareScan(m *modelTable, rows iter.Seq2[[]byte, []byte], from []byte, inside func([]byte) bool) {
	for key, value := range rows {
		want, ok := m.atOrAfter(from)
		if !ok || !inside(want.key) {
			x.Fatalf("the scan of %.20q went on to %.24x", m.name, key)
		}
		x.same("scan", row{key, value}, want)
		scribble(key, value)
		from = successor(want.key)
	}
	must(x, x.tx.Err())
	if want, ok := m.atOrAfter(from); ok && inside(want.key) {
		x.Fatalf("the scan of %.20q stopped before %.24x", m.name, want.key)
	}
}

// compareAll checks the catalog and every record.
func (x *modelTx) compareAll() {
	names, err := x.tx.Tables()
	must(x, err)
	if len(names) != len(x.tables) || !slices.IsSorted(names) {
		x.Fatalf("the tables are %.20q, want %d in order", names, len(x.tables))
	}
	for _, name := range names {
		m := x.tables.named(name)
		if m == nil {
			x.Fatalf("there is a table %.20q", name)
		}
		x.compareScan(m, m.handle.All(x.tx), nil, func([]byte) bool { return true })
	}
}

func (x *modelTx) nested(*modelTable) {
	if x.depth == 3 {
		return
	}
	var outcome error
	if !x.machine.opts.Unprotected && rapid.Bool().Draw(x.T, "undo") {
		outcome = errChangedMind
	}
	saved := x.tables.clone()
	x.depth++
	wantError(x, x.tx.Nested(func(*libtp.Tx) error {
		x.work(true)
		return outcome
	}), outcome)
	if x.depth--; outcome != nil {
		x.tables = saved
	}
}

var tableNames = []string{"a", "b", "btree", "padded", "wide", "variable", "../\x00", strings.Repeat("n", 1024)}

// alter drops or renames a table, or makes another.
func (x *modelTx) alter(m *modelTable) {
	name, choice := rapid.SampledFrom(tableNames).Draw(x.T, "name"), rapid.IntRange(0, 2).Draw(x.T, "how")
	taken := x.tables.named(name) != nil
	switch {
	case x.ahead:
	case choice == 0:
		x.create(name, shapes[rapid.IntRange(0, len(shapes)-1).Draw(x.T, "shape")])
	case choice == 1 && taken:
		wantError(x, x.tx.RenameTable(m.name, name), libtp.ErrExists)
	case choice == 1:
		must(x, x.tx.RenameTable(m.name, name))
		m.name = name
	case len(x.tables) > 2:
		must(x, x.tx.DropTable(m.name))
		x.tables = slices.DeleteFunc(x.tables, func(other *modelTable) bool { return other == m })
		_, err := m.handle.Get(x.tx, number(1))
		wantError(x, err, libtp.ErrNotFound, "dropped")
	}
}

func (x *modelTx) create(name string, s shape) {
	handle, err := x.tx.CreateTable(name, s.method, s.opts...)
	if x.tables.named(name) != nil {
		wantError(x, err, libtp.ErrExists)
		return
	}
	must(x, err)
	x.machine.created++
	x.tables = append(x.tables, &modelTable{shape: s, id: x.machine.created, name: name, handle: handle, rows: newRows()})
}

// A modelCursor lasts as long as its transaction, through whatever that writes or undoes.
type modelCursor struct {
	*libtp.Cursor
	table int
	key   []byte
	on    bool
	edge  int // that it has run off: -1 before the first record, 1 after the last
}

func (x *modelTx) cursorOn(m *modelTable) *modelCursor {
	i := slices.IndexFunc(x.cursors, func(c *modelCursor) bool { return c.table == m.id })
	if i < 0 {
		i, x.cursors = len(x.cursors), append(x.cursors, &modelCursor{Cursor: m.handle.Cursor(x.tx), table: m.id})
	}
	return x.cursors[i]
}

func (x *modelTx) walk(m *modelTable) {
	c := x.cursorOn(m)
	switch rapid.IntRange(0, 4).Draw(x.T, "jump") {
	case 2:
		key := m.drawBound(x.T)
		want, ok := m.atOrAfter(key)
		x.arrive(c, 1, c.Seek(key), want, ok)
	case 3:
		want, ok := m.rows.Min()
		x.arrive(c, 1, c.First(), want, ok)
	case 4:
		want, ok := m.rows.Max()
		x.arrive(c, -1, c.Last(), want, ok)
	}
	for range 2 {
		forward := rapid.Bool().Draw(x.T, "forward")
		for range rapid.IntRange(0, 60).Draw(x.T, "steps") {
			x.step(m, c, forward)
		}
	}
}

func (x *modelTx) step(m *modelTable, c *modelCursor, forward bool) {
	var want row
	var ok bool
	switch {
	case c.on && forward:
		want, ok = m.atOrAfter(successor(c.key))
	case c.on:
		want, ok = m.before(c.key)
	case forward && c.edge <= 0:
		want, ok = m.rows.Min()
	case !forward && c.edge >= 0:
		want, ok = m.rows.Max()
	}
	if forward {
		x.arrive(c, 1, c.Next(), want, ok)
	} else {
		x.arrive(c, -1, c.Prev(), want, ok)
	}
}

func (x *modelTx) arrive(c *modelCursor, direction int, moved bool, want row, ok bool) {
	must(x, c.Err())
	if moved != ok || !ok && (c.Key() != nil || c.Value() != nil) {
		x.Fatalf("a move by %d from %.24x gave %t at %.24x, want %t at %.24x", direction, c.key, moved, c.Key(), ok, want.key)
	}
	if c.key, c.on, c.edge = want.key, ok, direction; ok {
		x.same("cursor", row{c.Key(), c.Value()}, want)
		scribble(c.Key(), c.Value())
	}
}

func (x *modelTx) editAtCursor(m *modelTable) {
	c, forward := x.cursorOn(m), rapid.Bool().Draw(x.T, "forward")
	for range rapid.IntRange(1, 12).Draw(x.T, "edits") {
		switch x.step(m, c, forward); {
		case !c.on:
			wantError(x, c.Delete(), libtp.ErrInvalid)
			return
		case rapid.IntRange(0, 2).Draw(x.T, "neighbours") == 2: // which the cursor may have read ahead
			if next, ok := m.atOrAfter(successor(c.key)); ok {
				x.delete(m, next.key)
			}
			if previous, ok := m.before(c.key); ok {
				x.put(m, previous.key, m.drawValue(x.T, previous.key))
			}
		case rapid.Bool().Draw(x.T, "delete"):
			must(x, c.Delete())
			m.rows.Delete(row{key: c.key})
		default:
			value := m.drawValue(x.T, c.key)
			must(x, c.Put(value))
			m.rows.ReplaceOrInsert(row{c.key, m.stored(value)})
			x.same("after Put", row{c.key, c.Value()}, row{c.key, m.stored(value)})
		}
	}
}
