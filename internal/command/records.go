package command

import (
	"errors"

	"github.com/libtp/libtp"
)

// onTable makes a step of a command whose first argument is a table. The name is looked up each
// time, since any process may rename or drop the table.
func onTable(body func(s *Session, tx *libtp.Tx, t *libtp.Table, args [][]byte) error) step {
	return func(s *Session, tx *libtp.Tx, args [][]byte) error {
		t, err := tx.OpenTable(s.name(args[0]))
		if err != nil {
			return err
		}
		return body(s, tx, t, args[1:])
	}
}

// name returns a table's name as a string, without allocating if it was used lately.
func (s *Session) name(word []byte) string {
	for _, name := range s.names {
		if name == string(word) {
			return name
		}
	}
	name := string(word)
	if len(name) <= libtp.MaxNameSize {
		copy(s.names[1:], s.names[:])
		s.names[0] = name
	}
	return name
}

var (
	get = onTable(func(s *Session, tx *libtp.Tx, t *libtp.Table, args [][]byte) error {
		return s.found(t.GetInto(tx, args[0], s.value))
	})
	getForUpdate = onTable(func(s *Session, tx *libtp.Tx, t *libtp.Table, args [][]byte) error {
		return s.found(t.GetForUpdateInto(tx, args[0], s.value))
	})
	put = onTable(func(s *Session, tx *libtp.Tx, t *libtp.Table, args [][]byte) error {
		return s.ok(t.Put(tx, args[0], args[1]))
	})
	insert = onTable(func(s *Session, tx *libtp.Tx, t *libtp.Table, args [][]byte) error {
		return s.ok(t.Insert(tx, args[0], args[1]))
	})
	remove = onTable(func(s *Session, tx *libtp.Tx, t *libtp.Table, args [][]byte) error {
		if len(args) == 2 {
			return s.ok(t.DeletePair(tx, args[0], args[1]))
		}
		return s.ok(t.Delete(tx, args[0]))
	})
	appendRecord = onTable(func(s *Session, tx *libtp.Tx, t *libtp.Table, args [][]byte) error {
		number, err := t.Append(tx, args[0])
		s.Out.Int(int64(number))
		return err
	})
)

func (s *Session) found(value []byte, err error) error {
	switch {
	case err == nil:
		s.value = value
		s.Out.Bulk(value)
	case errors.Is(err, libtp.ErrNotFound):
		s.Out.Null()
	default:
		return err
	}
	return nil
}

func tables(s *Session, tx *libtp.Tx, _ [][]byte) error {
	names, err := tx.Tables()
	s.Out.Strings(names...)
	return err
}

func create(s *Session, tx *libtp.Tx, args [][]byte) error {
	var method libtp.Method
	var pad, duplicates libtp.TableOption
	var padded, duplicated bool
	for rest := args[1:]; len(rest) > 0; rest = rest[1:] {
		switch word := rest[0]; {
		case method == nil && is(word, "BTREE"):
			method = libtp.BTree()
		case method == nil && is(word, "HASH"):
			method = libtp.Hash()
		case method == nil && is(word, "RECNO") && len(rest) > 1:
			length, err := integer(rest[1], 0, libtp.MaxValueSize)
			if err != nil {
				return err
			}
			method, rest = libtp.Recno(int(length)), rest[1:]
		case !padded && is(word, "PAD") && len(rest) > 1:
			b, err := integer(rest[1], 0, 255)
			if err != nil {
				return err
			}
			pad, padded, rest = libtp.Pad(byte(b)), true, rest[1:]
		case !duplicated && is(word, "DUPLICATES"):
			duplicates, duplicated = libtp.Duplicates(), true
		case !duplicated && is(word, "SORTEDDUPLICATES"):
			duplicates, duplicated = libtp.SortedDuplicates(), true
		default:
			return unexpected(word)
		}
	}
	if method == nil {
		method = libtp.BTree()
	}
	_, err := tx.CreateTable(string(args[0]), method, pad, duplicates)
	return s.ok(err)
}

func rename(s *Session, tx *libtp.Tx, args [][]byte) error {
	return s.ok(tx.RenameTable(string(args[0]), string(args[1])))
}

func drop(s *Session, tx *libtp.Tx, args [][]byte) error {
	return s.ok(tx.DropTable(string(args[0])))
}
