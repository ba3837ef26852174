package compat

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/compat/reader"
	"github.com/libtp/libtp/internal/envtest"
)

// contents is the form in which the model, the engine and the reader are compared.
type contents = reader.Environment

func newContents() *contents {
	return &contents{Tables: map[string]*reader.Table{}, Sequences: map[string]uint64{}}
}

func byKey(a, b reader.Record) int { return bytes.Compare(a.Key, b.Key) }

func quote(b []byte) string {
	if len(b) <= 40 {
		return fmt.Sprintf("%+q", b)
	}
	digest := sha256.Sum256(b)
	return fmt.Sprintf("%d:%x", len(b), digest[:6])
}

// list returns contents as lines. The archives hold these, so their form cannot change.
func list(c *contents) (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	for _, name := range slices.Sorted(maps.Keys(c.Tables)) {
		table := c.Tables[name]
		add("table %+q: %s, length %d, pad %d, duplicates %d", name, table.Method, table.Length, table.Pad, table.Duplicates)
		records := slices.Clone(table.Records)
		if table.Method == "hash" {
			slices.SortStableFunc(records, byKey)
		}
		for _, r := range records {
			add("%+q %s = %s", name, quote(r.Key), quote(r.Value))
		}
		for _, index := range slices.Sorted(maps.Keys(table.Indexes)) {
			add("index %+q of %+q", index, name)
			for _, r := range table.Indexes[index] {
				add("%+q leads to %s", index, quote(r.Value))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.Sequences)) {
		add("sequence %+q at %d", name, c.Sequences[name])
	}
	return lines
}

func expectContents(t *testing.T, when string, c *contents, want []string) {
	t.Helper()
	got := append(list(c), "the end")
	for i, line := range append(slices.Clone(want), "the end") {
		if got[i] != line {
			t.Fatalf("%s, line %d of the contents is\n\t%s\nand should be\n\t%s", when, i+1, got[i], line)
		}
	}
}

func settingsOf(table *libtp.Table) *reader.Table {
	s := table.Settings()
	settings := &reader.Table{Method: table.Method().Name(), Length: s.RecordLength, Pad: s.Pad, Indexes: map[string][]reader.Record{}}
	if s.Sorted {
		settings.Duplicates = reader.Sorted
	} else if s.Duplicates {
		settings.Duplicates = reader.Unsorted
	}
	return settings
}

// contentsOf asks the engine.
func contentsOf(t *testing.T, env *libtp.Env) *contents {
	c := newContents()
	envtest.View(t, env, func(tx *libtp.Tx) error {
		names, err := tx.Tables()
		check(t, err)
		for _, name := range names {
			table, err := tx.OpenTable(name)
			check(t, err)
			c.Tables[name] = scan(t, tx, table)
		}
		for _, name := range sequences {
			at, err := tx.Position(name)
			if check(t, err); at != 0 {
				c.Sequences[name] = at
			}
		}
		return nil
	})
	return c
}

// scan also looks up each key, since a scan does not show that a search would find it.
func scan(t *testing.T, tx *libtp.Tx, table *libtp.Table) *reader.Table {
	found := settingsOf(table)
	for key, value := range table.All(tx) {
		if n := len(found.Records); n == 0 || !bytes.Equal(found.Records[n-1].Key, key) {
			if first, err := table.Get(tx, key); err != nil || !bytes.Equal(first, value) {
				t.Fatalf("in %q, a scan has %s = %s, and Get has %s, %v", table.Name(), quote(key), quote(value), quote(first), err)
			}
		}
		found.Records = append(found.Records, reader.Record{Key: bytes.Clone(key), Value: bytes.Clone(value)})
	}
	indexes, err := table.Indexes(tx)
	check(t, err)
	for _, index := range indexes {
		var entries []reader.Record
		for key := range index.Range(tx, nil, nil) {
			entries = append(entries, reader.Record{Value: bytes.Clone(key)})
		}
		found.Indexes[index.Name()] = entries
	}
	return found
}
