package disk

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

// A method is an access method, and what to store in it.
type method struct {
	name   string // also of the table that the workload always has for it
	method access.Method
	// newKey is nil if records are appended.
	newKey func(*rand.Rand) string
	// length is zero if values can be of any.
	length int
	// listed and sorted are the two kinds of duplicates.
	listed, sorted bool
	// indexed says that the table that the workload always has gets an index.
	indexed bool
}

func (m method) duplicates() bool { return m.listed || m.sorted }

func (m method) options() []libtp.TableOption {
	switch {
	case m.listed:
		return []libtp.TableOption{libtp.Duplicates()}
	case m.sorted:
		return []libtp.TableOption{libtp.SortedDuplicates()}
	}
	return nil
}

var methods = []method{
	{name: "btree", method: libtp.BTree(), newKey: longKey},
	{name: "recno", method: libtp.Recno(0)},
	{name: "fixed", method: libtp.Recno(700), length: 700},
	{name: "hash", method: libtp.Hash(), newKey: shortKey, indexed: true},
	{name: "listed", method: libtp.Hash(), newKey: commonKey, listed: true},
	{name: "sorted", method: libtp.BTree(), newKey: commonKey, sorted: true},
}

func shortKey(rng *rand.Rand) string  { return fmt.Sprint(rng.IntN(10000)) }
func commonKey(rng *rand.Rand) string { return fmt.Sprint(rng.IntN(6)) }

// longKey returns keys that differ only at their ends, so that separators stay long
// and index pages split too.
func longKey(rng *rand.Rand) string {
	return fmt.Sprintf("%d%s%04d", rng.IntN(3), strings.Repeat("k", 900), rng.IntN(10000))
}

// newValue returns a value that differs from any other in every sector. The rest is
// zeroes, which fill pages without filling the log.
func (m method) newValue(rng *rand.Rand) []byte {
	length := m.length
	switch {
	case length != 0:
	case rng.IntN(8) == 0 && !m.sorted:
		length = 4000 + rng.IntN(36000)
	default:
		length = rng.IntN(900)
	}
	value := make([]byte, length)
	for at := 0; at+4 <= length; at += 256 {
		le.PutUint32(value[at:], rng.Uint32()|0x80808080) // never the separator
	}
	return value
}

// A writer is a transaction that keeps a draft of what it does.
type writer struct {
	draft
	w  *workload
	tx *libtp.Tx
}

func (x *writer) open(name string) (*libtp.Table, error) {
	x.used = append(x.used, name)
	table, _, err := openTable(x.tx, name)
	return table, err
}

// shutOut reports whether a table is another's for now. Writers of duplicates lock
// ranges, so different keys do not keep them apart.
func (x *writer) shutOut(name string, m method) bool { return m.duplicates() && x.w.inUse(name) }

// insert adds rows with new keys.
func (x *writer) insert(name string, m method, count int) error {
	if x.shutOut(name, m) {
		return nil
	}
	table, err := x.open(name)
	for ; err == nil && count > 0; count-- {
		if m.newKey != nil {
			err = x.put(table, cell{name, m.newKey(x.w.rng)}, m)
		} else {
			err = x.append(table, name, m)
		}
	}
	return err
}

func (x *writer) append(table *libtp.Table, name string, m method) error {
	value := m.newValue(x.w.rng)
	n, err := table.Append(x.tx, value)
	if err != nil {
		return err
	}
	c := cell{name, string(libtp.RecordKey(n))}
	if _, used := x.w.latest().tables[name][c.key]; used || x.w.taken(c) {
		return fmt.Errorf("%w: %s gave out the number %d again", errWrong, name, n)
	}
	x.note(c, string(value))
	return nil
}

func (x *writer) put(table *libtp.Table, c cell, m method) error {
	if x.w.taken(c) {
		return nil
	}
	value := m.newValue(x.w.rng)
	if m.duplicates() {
		x.editValues(c, func(values []string) []string {
			if values = append(values, string(value)); m.sorted {
				slices.Sort(values)
				return slices.Compact(values)
			}
			return values
		})
	} else {
		x.note(c, string(value))
	}
	return table.Put(x.tx, []byte(c.key), value)
}

func (x *writer) editValues(c cell, edit func([]string) []string) {
	x.written = append(x.written, c)
	x.add(func(s *state) { s.tables[c.table].setValues(c.key, edit(s.tables[c.table].values(c.key))) })
}

func (x *writer) deletePair(table *libtp.Table, c cell) error {
	value := pick(x.w.rng, x.w.latest().tables[c.table].values(c.key))
	x.editValues(c, func(values []string) []string {
		if i := slices.Index(values, value); i >= 0 {
			return slices.Delete(values, i, i+1)
		}
		return values
	})
	return table.DeletePair(x.tx, []byte(c.key), []byte(value))
}

func (x *writer) note(c cell, value string) {
	x.written = append(x.written, c)
	x.add(func(s *state) { s.tables[c.table][c.key] = value })
}

func (x *writer) delete(table *libtp.Table, c cell) error {
	if x.w.taken(c) {
		return nil
	}
	x.written = append(x.written, c)
	x.add(func(s *state) { delete(s.tables[c.table], c.key) })
	return table.Delete(x.tx, []byte(c.key))
}

// scatter inserts, replaces and deletes a row in the first method's table, and in about
// half of the others.
func (x *writer) scatter() error {
	for i, m := range methods {
		if (i > 0 && x.w.rng.IntN(2) == 0) || x.shutOut(m.name, m) {
			continue
		}
		table, err := x.open(m.name)
		if err == nil {
			err = x.insert(m.name, m, 1)
		}
		keys := sortedKeys(x.w.latest().tables[m.name])
		if err == nil && len(keys) > 0 {
			err = x.put(table, cell{m.name, pick(x.w.rng, keys)}, m)
		}
		if err == nil && len(keys) > 0 {
			remove := x.delete
			if m.duplicates() {
				remove = x.deletePair
			}
			err = remove(table, cell{m.name, pick(x.w.rng, keys)})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sweep deletes a run of half of a table's rows, which empties whole pages.
func (x *writer) sweep(m method) error {
	if x.shutOut(m.name, m) {
		return nil
	}
	table, err := x.open(m.name)
	if err != nil {
		return err
	}
	keys := sortedKeys(x.w.latest().tables[m.name])
	from := x.w.rng.IntN(len(keys)/2 + 1)
	for _, key := range keys[from : from+len(keys)/2] {
		if err := x.delete(table, cell{m.name, key}); err != nil {
			return err
		}
	}
	return nil
}

func (x *writer) create(name string, m method) error {
	x.add(func(s *state) { s.tables[name] = rows{} })
	_, err := x.tx.CreateTable(name, m.method, m.options()...)
	return err
}

// passingTables returns the tables that come and go. No lingering transaction uses them.
func (s *state) passingTables() []string {
	return slices.DeleteFunc(sortedKeys(s.tables), func(name string) bool {
		return slices.ContainsFunc(methods, func(m method) bool { return m.name == name })
	})
}
