package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/dump"
)

// settingsOf describes a table in the terms of the formats.
func settingsOf(t *libtp.Table) dump.Settings {
	have := t.Settings()
	s := dump.Settings{Kind: dump.BTree, Length: have.RecordLength, Pad: have.Pad}
	switch {
	case have.Numbered:
		s.Kind = dump.Recno
	case have.Unordered:
		s.Kind = dump.Hash
	}
	switch {
	case have.Sorted:
		s.Duplicates = dump.Sorted
	case have.Duplicates:
		s.Duplicates = dump.Unsorted
	}
	return s
}

func isNumbered(t *libtp.Table) bool { return t.Settings().Numbered }

// appendNumber appends the decimal text of a recno table's key.
func appendNumber(dst, key []byte) []byte {
	return strconv.AppendUint(dst, binary.BigEndian.Uint64(key), 10)
}

// A tableMaker opens tables, and creates those that are missing as the flags say.
type tableMaker struct {
	given []setting
}

type setting struct{ name, value string }

// tableFlags declares the flags of the commands that may create a table.
func tableFlags(flags *pflag.FlagSet) *tableMaker {
	m := new(tableMaker)
	declare := func(name, shorthand, usage string) {
		flags.FuncP(name, shorthand, usage, func(value string) error {
			m.given = append(m.given, setting{name, value})
			return new(dump.Settings).Set(name, value)
		})
	}
	declare("type", "t", "a new table's `type`: btree (the default), hash or recno")
	declare("duplicates", "", "let a new table's keys have many values, in this `order`: unsorted or sorted")
	declare("length", "", "the length in `bytes` of every record of a new recno table")
	declare("pad", "", "the `byte` that fills up short records: a character, or such as 0x2e")
	return m
}

// apply returns s as the flags change it.
func (m *tableMaker) apply(s dump.Settings) (dump.Settings, error) {
	if s.Kind == "" {
		s.Kind = dump.BTree
	}
	for _, g := range m.given {
		if err := s.Set(g.name, g.value); err != nil {
			return s, usageError{err}
		}
	}
	if err := s.Check(); err != nil {
		return s, usageError{err}
	}
	return s, nil
}

// open returns a table that suits the flags. If there is none, it makes one from them and
// from what a file suggests.
func (m *tableMaker) open(tx *libtp.Tx, name string, suggested dump.Settings) (t *libtp.Table, created bool, err error) {
	if t, err = tx.OpenTable(name); errors.Is(err, libtp.ErrNotFound) {
		if t, err = m.create(tx, name, suggested); !errors.Is(err, libtp.ErrExists) {
			return t, true, err
		}
		t, err = tx.OpenTable(name) // another process was quicker
	}
	if err != nil {
		return nil, false, err
	}
	have := settingsOf(t)
	if want, err := m.apply(have); err != nil || want != have {
		return nil, false, fmt.Errorf("table %q exists as %q, which is not what the flags ask for", name, have)
	}
	return t, false, nil
}

func (m *tableMaker) create(tx *libtp.Tx, name string, suggested dump.Settings) (*libtp.Table, error) {
	s, err := m.apply(suggested)
	if err != nil {
		return nil, err
	}
	method, option := libtp.BTree(), libtp.TableOption{}
	switch s.Kind {
	case dump.Hash:
		method = libtp.Hash()
	case dump.Recno:
		method, option = libtp.Recno(s.Length), libtp.Pad(s.Pad)
	}
	switch s.Duplicates {
	case dump.Unsorted:
		option = libtp.Duplicates()
	case dump.Sorted:
		option = libtp.SortedDuplicates()
	}
	return tx.CreateTable(name, method, option)
}

// openTables opens the tables that are named, or all if none is.
func openTables(tx *libtp.Tx, names []string) (tables []*libtp.Table, err error) {
	if len(names) == 0 {
		if names, err = tx.Tables(); err != nil {
			return nil, err
		}
	}
	for _, name := range names {
		t, err := tx.OpenTable(name)
		if err != nil {
			return nil, err
		}
		tables = append(tables, t)
	}
	return tables, nil
}

// eachFile visits the figures of a table's own file, and then those of each index.
func eachFile(tx *libtp.Tx, t *libtp.Table, visit func(name string, stats libtp.TableStats)) error {
	stats, err := t.Stats(tx)
	if err != nil {
		return err
	}
	visit("table", stats)
	indexes, err := t.Indexes(tx)
	for _, ix := range indexes {
		if stats, err = ix.Stats(tx); err != nil {
			break
		}
		visit("index "+ix.Name(), stats)
	}
	return err
}
