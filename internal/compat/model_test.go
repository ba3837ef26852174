package compat

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/compat/reader"
	"github.com/libtp/libtp/internal/envtest"
)

// A session runs a workload, and keeps a model of its results that owes nothing to the files.
type session struct {
	t                      *testing.T
	env                    *libtp.Env
	contents, withPrepared *contents
}

// A writer is a transaction, and what it will do to the model if it counts.
type writer struct {
	t       *testing.T
	tx      *libtp.Tx
	effects []func(*contents)
}

func (s *session) begin(work func(*writer), opts ...libtp.TxOption) *writer {
	w := &writer{t: s.t, tx: envtest.Begin(s.t, s.env, opts...)}
	work(w)
	return w
}

func (s *session) commit(work func(*writer), opts ...libtp.TxOption) {
	w := s.begin(work, opts...)
	check(s.t, w.tx.Commit())
	w.applyTo(s.contents)
	w.applyTo(s.withPrepared)
}

func (s *session) prepare(id string, work func(*writer)) {
	w := s.begin(work)
	check(s.t, w.tx.Prepare(id))
	w.applyTo(s.withPrepared)
}

func (s *session) commitInOrder(sequence string, n uint64, work func(*writer)) {
	s.commit(work, libtp.InOrder(sequence, n))
	s.contents.Sequences[sequence], s.withPrepared.Sequences[sequence] = n, n
}

// openIndex opens or creates the one index that the workload has.
func (s *session) openIndex() {
	_, err := s.env.Index(s.t.Context(), envtest.Table(s.t, s.env, "people", libtp.BTree()), "words", words)
	check(s.t, err)
}

func words(_, value []byte) [][]byte { return bytes.Fields(value) }

func (w *writer) applyTo(c *contents) {
	for _, effect := range w.effects {
		effect(c)
	}
	var entries []reader.Record
	for _, r := range c.Tables["people"].Records {
		for _, word := range words(r.Key, r.Value) {
			entries = append(entries, reader.Record{Key: word, Value: r.Key})
		}
	}
	slices.SortStableFunc(entries, byKey)
	c.Tables["people"].Indexes["words"] = entries
}

func (w *writer) did(err error, effect func(*contents)) {
	w.t.Helper()
	check(w.t, err)
	w.effects = append(w.effects, effect)
}

func (w *writer) table(name string) *libtp.Table {
	table, err := w.tx.OpenTable(name)
	check(w.t, err)
	return table
}

func (w *writer) create(name string, m access.Method, opts ...libtp.TableOption) {
	table, err := w.tx.CreateTable(name, m, opts...)
	w.did(err, func(c *contents) { c.Tables[name] = settingsOf(table) })
}

func (w *writer) rename(from, to string) {
	w.did(w.tx.RenameTable(from, to), func(c *contents) {
		c.Tables[to] = c.Tables[from]
		delete(c.Tables, from)
	})
}

func (w *writer) drop(name string) {
	w.did(w.tx.DropTable(name), func(c *contents) { delete(c.Tables, name) })
}

func (w *writer) put(name, key, value string) {
	w.did(w.table(name).Put(w.tx, []byte(key), []byte(value)), adding(name, key, value))
}

func (w *writer) append(name, value string) uint64 {
	n, err := w.table(name).Append(w.tx, []byte(value))
	w.did(err, adding(name, number(n), value))
	return n
}

func number(n uint64) string { return string(libtp.RecordKey(n)) }

func adding(name, key, value string) func(*contents) {
	return func(c *contents) {
		table, r := c.Tables[name], reader.Record{Key: []byte(key), Value: []byte(value)}
		r.Value = append(r.Value, bytes.Repeat([]byte{table.Pad}, max(table.Length-len(value), 0))...)
		if table.Duplicates == reader.None {
			removing(name, key)(c)
		}
		table.Records = append(table.Records, r)
		slices.SortStableFunc(table.Records, func(a, b reader.Record) int {
			if table.Duplicates == reader.Sorted {
				return cmp.Or(byKey(a, b), bytes.Compare(a.Value, b.Value))
			}
			return byKey(a, b)
		})
	}
}

func (w *writer) delete(name, key string) {
	w.did(w.table(name).Delete(w.tx, []byte(key)), removing(name, key))
}

func removing(name, key string) func(*contents) {
	return func(c *contents) {
		table := c.Tables[name]
		table.Records = slices.DeleteFunc(table.Records, func(r reader.Record) bool { return string(r.Key) == key })
	}
}

// undo does some work in a nested transaction that fails.
func (w *writer) undo(work func(*writer)) {
	failure := errors.New("undone on purpose")
	err := w.tx.Nested(func(tx *libtp.Tx) error {
		work(&writer{t: w.t, tx: tx})
		return failure
	})
	if !errors.Is(err, failure) {
		w.t.Fatal(err)
	}
}
