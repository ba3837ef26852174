package access

import (
	"bytes"
	"crypto/rand"
	"fmt"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/siphash"
)

// An entry describes a table in the catalog. It is stored as:
//
//	 0  4  file
//	 4  1  pad byte
//	 5  1  duplicates
//	 6 16  secret of the hash, or zeroes
//	22     the method's name, its parameters, and then each index: its table's id in 4
//	       bytes and its name. Each of these has its length before it, in 2 bytes.
type entry struct {
	file    bufmgr.FileID
	opts    TableOptions
	secret  siphash.Key
	method  string
	config  []byte
	indexes []indexEntry
}

type indexEntry struct {
	table tableID
	name  string
}

// label stands for the index's table, which has no name.
func (ix indexEntry) label(primary string) string { return primary + ", index " + ix.name }

// The limits keep an entry within a leaf.
const (
	entryHeader   = 22
	maxMethodName = 100
	maxConfig     = 256
	maxIndexes    = 32
	maxIndexName  = 100
)

func appendField(b, field []byte) []byte {
	return append(le.AppendUint16(b, uint16(len(field))), field...)
}

func (e *entry) encode() []byte {
	b := append(le.AppendUint32(nil, uint32(e.file)), e.opts.Pad, byte(e.opts.Duplicates))
	b = appendField(appendField(append(b, e.secret[:]...), []byte(e.method)), e.config)
	for _, ix := range e.indexes {
		b = appendField(b, append(le.AppendUint32(nil, uint32(ix.table)), ix.name...))
	}
	return b
}

func (s *Store) decodeEntry(b []byte) (*entry, error) {
	var fields [][]byte
	rest := b[min(entryHeader, len(b)):]
	for len(rest) >= 2 && len(rest) >= 2+int(le.Uint16(rest)) {
		end := 2 + int(le.Uint16(rest))
		fields, rest = append(fields, rest[2:end]), rest[end:]
	}
	malformed := func() error { return s.corruptCatalog("a table's entry is malformed") }
	if len(rest) > 0 || len(fields) < 2 || Duplicates(b[5]) > SortedDuplicates {
		return nil, malformed()
	}
	e := &entry{
		file: bufmgr.FileID(le.Uint32(b)), opts: TableOptions{b[4], Duplicates(b[5])}, secret: siphash.Key(b[6:]),
		method: string(fields[0]), config: fields[1],
	}
	for _, field := range fields[2:] {
		if len(field) <= 4 {
			return nil, malformed()
		}
		e.indexes = append(e.indexes, indexEntry{tableID(le.Uint32(field)), string(field[4:])})
	}
	return e, nil
}

// entryFor returns the entry of a table that is yet to have a file.
func (s *Store) entryFor(m Method, opts TableOptions) (e *entry, err error) {
	if m == nil {
		return nil, fmt.Errorf("%w: the access method is nil", errs.ErrInvalid)
	}
	if e = (&entry{opts: opts, method: m.Name()}); s.methods[e.method] == nil {
		return nil, fmt.Errorf("%w: the access method %q is not among the environment's Methods, so recovery could not use it",
			errs.ErrInvalid, e.method)
	}
	if c, ok := m.(Configured); ok {
		if e.config, err = c.Config(); err != nil {
			return nil, err
		}
	}
	stored, err := s.methodOf(e)
	if err != nil {
		return nil, err
	}
	k := traitsOf(m)
	if k.scattered {
		_, _ = rand.Read(e.secret[:]) // it never fails
	}
	switch {
	case len(e.config) > maxConfig:
		return nil, fmt.Errorf("%w: the parameters of access method %q; the limit is %d bytes", errs.ErrTooLarge, e.method, maxConfig)
	case traitsOf(stored) != k:
		return nil, fmt.Errorf("%w: the access method that is given as %q is not the one that its name and parameters stand for",
			errs.ErrInvalid, e.method)
	case k.scattered && k.numbered:
		return nil, fmt.Errorf("%w: access method %q cannot be both Numbered and Scattered", errs.ErrInvalid, e.method)
	case k.length < 0 || k.length > MaxValueSize:
		return nil, fmt.Errorf("%w: access method %q has a record length of %d", errs.ErrInvalid, e.method, k.length)
	case opts.Pad != 0 && k.length == 0:
		return nil, fmt.Errorf("%w: %s has no use for a pad byte", errs.ErrInvalid, describe(m))
	case opts.Duplicates > SortedDuplicates || opts.Duplicates != NoDuplicates && k.numbered:
		return nil, fmt.Errorf("%w: %s cannot have such duplicates", errs.ErrInvalid, describe(m))
	}
	return e, nil
}

// traits are what a method's optional interfaces make of a table.
type traits struct {
	scattered, numbered bool
	length              int // of every value, or zero
}

func traitsOf(m Method) (k traits) {
	_, k.scattered = m.(Scattered)
	if n, ok := m.(Numbered); ok {
		k.numbered, k.length = true, n.RecordLength()
	}
	return k
}

// methodOf returns the method that an entry names. Every handle gets its method here, that of
// the table's creator too, so that all read the pages alike.
func (s *Store) methodOf(e *entry) (Method, error) {
	switch m := s.methods[e.method].(type) {
	case nil:
		return nil, fmt.Errorf("it needs the access method %q, and %w: list it in Options.Methods", e.method, errs.ErrUnfit)
	case Configured:
		return m.WithConfig(e.config)
	default:
		return m, nil
	}
}

func describe(m Method) string {
	if s, ok := m.(fmt.Stringer); ok {
		return s.String()
	}
	return fmt.Sprintf("a table of method %q", m.Name())
}

// tableFrom returns a handle on the table that a stored entry describes.
func (s *Store) tableFrom(id tableID, name string, stored []byte) (*Table, *entry, error) {
	e, err := s.decodeEntry(stored)
	if err != nil {
		return nil, nil, err
	}
	t, err := s.handleOn(id, name, e)
	return t, e, err
}

func (s *Store) handleOn(id tableID, name string, e *entry) (*Table, error) {
	m, err := s.methodOf(e)
	if err != nil {
		return nil, fmt.Errorf("libtp: table %q: %w", name, err)
	}
	return s.newTable(id, name, m, e), nil
}

// CheckMethod fails with ErrInvalid unless the table was made with such a method.
func (t *Table) CheckMethod(m Method) error {
	want, err := t.store.entryFor(m, TableOptions{})
	if err != nil {
		return err
	}
	have, err := t.store.entryFor(t.method, TableOptions{})
	if err == nil && (have.method != want.method || !bytes.Equal(have.config, want.config)) {
		err = fmt.Errorf("%w: table %q is %s, not %s", errs.ErrInvalid, t.name, describe(t.method), describe(m))
	}
	return err
}
