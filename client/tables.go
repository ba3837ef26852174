package client

import (
	"fmt"
	"strconv"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/option"
	"github.com/libtp/libtp/internal/resp"
)

// Get returns a key's value, or libtp.ErrNotFound. An empty value is not nil.
func (tx *Tx) Get(table string, key []byte) ([]byte, error) {
	if tx.kind.eager {
		return tx.GetForUpdate(table, key)
	}
	return tx.get("TP.GET", table, key)
}

// GetForUpdate is Get for a key that the transaction is going to write.
func (tx *Tx) GetForUpdate(table string, key []byte) ([]byte, error) {
	return tx.get("TP.GETFORUPDATE", table, key)
}

func (tx *Tx) get(name, table string, key []byte) ([]byte, error) {
	v, err := tx.call(name, []byte(table), key)
	if err != nil {
		return nil, err
	}
	if v.Kind == resp.Null {
		return nil, fmt.Errorf("%w: no such key in table %q", libtp.ErrNotFound, table)
	}
	return append([]byte{}, v.Bytes...), nil
}

func (tx *Tx) write(name string, args ...[]byte) error {
	_, err := tx.call(name, args...)
	return err
}

// Put sets a key's value.
func (tx *Tx) Put(table string, key, value []byte) error {
	return tx.write("TP.PUT", []byte(table), key, value)
}

// Insert is Put that fails with libtp.ErrExists if the key is there.
func (tx *Tx) Insert(table string, key, value []byte) error {
	return tx.write("TP.INSERT", []byte(table), key, value)
}

// Delete removes a key. An absent key is no error.
func (tx *Tx) Delete(table string, key []byte) error {
	return tx.write("TP.DELETE", []byte(table), key)
}

// DeletePair is libtp.Table.DeletePair.
func (tx *Tx) DeletePair(table string, key, value []byte) error {
	return tx.write("TP.DELETE", []byte(table), key, value)
}

// Append adds a record to a Recno table, and returns its number.
func (tx *Tx) Append(table string, value []byte) (uint64, error) {
	v, err := tx.call("TP.APPEND", []byte(table), value)
	return uint64(v.N), err
}

// Mini is libtp.Tx.Mini, in one round trip.
func (tx *Tx) Mini(items ...libtp.MiniItem) (libtp.MiniResult, error) {
	if err := tx.usable(); err != nil {
		return libtp.MiniResult{}, err
	}
	result, err := tx.conn.mini(items, false)
	return result, tx.note(err)
}

// Tables returns the names of all tables, sorted.
func (tx *Tx) Tables() ([]string, error) {
	if err := tx.usable(); err != nil {
		return nil, err
	}
	names, err := tx.conn.strings("TP.TABLES")
	return names, tx.note(err)
}

// CreateTable makes a table, or fails with libtp.ErrExists. The method is libtp.BTree, Hash or Recno.
func (tx *Tx) CreateTable(name string, m libtp.Method, opts ...libtp.TableOption) error {
	args := [][]byte{[]byte(name)}
	add := func(words ...string) {
		for _, word := range words {
			args = append(args, []byte(word))
		}
	}
	switch numbered, ok := m.(access.Numbered); {
	case ok && m.Name() == libtp.Recno(numbered.RecordLength()).Name():
		add("RECNO", strconv.Itoa(numbered.RecordLength()))
	case m != nil && m.Name() == libtp.Hash().Name():
		add("HASH")
	case m == nil || m.Name() != libtp.BTree().Name():
		return fmt.Errorf("%w: a server creates tables only with the built-in methods", libtp.ErrInvalid)
	}
	var k option.TableKind
	for _, opt := range opts {
		k.Apply(option.Table(opt))
	}
	if k.Pad != 0 {
		add("PAD", strconv.Itoa(int(k.Pad)))
	}
	if k.Sorted {
		add("SORTEDDUPLICATES")
	} else if k.Duplicates {
		add("DUPLICATES")
	}
	return tx.write("TP.CREATE", args...)
}

// RenameTable gives a table a name that is free.
func (tx *Tx) RenameTable(from, to string) error {
	return tx.write("TP.RENAME", []byte(from), []byte(to))
}

// DropTable removes a table.
func (tx *Tx) DropTable(name string) error { return tx.write("TP.DROP", []byte(name)) }
