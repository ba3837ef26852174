package libtp

import (
	"fmt"

	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/option"
)

// A TableOption is a setting of a table, which is fixed when it is created. The zero value
// sets nothing.
type TableOption option.Table

// Pad sets the byte that fills up the short records of a Recno table with a length. The
// default is zero.
func Pad(b byte) TableOption { return TableOption(option.Pad(b)) }

// Duplicates lets a key of a BTree or Hash table have many values, in the order in which they
// were put. Put then adds a value, Get returns the first, and Delete removes them all.
func Duplicates() TableOption { return TableOption(option.Duplicates(false)) }

// SortedDuplicates is Duplicates with a key's values in bytewise order, and none twice. A key
// and a value together can be about 2,300 bytes long.
func SortedDuplicates() TableOption { return TableOption(option.Duplicates(true)) }

// TableSettings are what a table's method and options have made of it.
type TableSettings struct {
	// Unordered means that the keys have no order, as with Hash.
	Unordered bool
	// Numbered means that the keys are record numbers, as with Recno.
	Numbered bool
	// RecordLength is the length of every value, or zero. Pad fills up the short ones.
	RecordLength int
	Pad          byte
	// Duplicates means that a key can have many values, and Sorted that they are in bytewise order.
	Duplicates, Sorted bool
}

// Settings describes the table, for a program that works on tables of any kind.
func (t *Table) Settings() TableSettings {
	k := t.kind()
	s := TableSettings{Pad: k.Pad, Duplicates: k.Duplicates, Sorted: k.Sorted}
	switch m := t.Method().(type) {
	case access.Numbered:
		s.Numbered, s.RecordLength = true, m.RecordLength()
	case access.Scattered:
		s.Unordered = true
	}
	return s
}

func (t *Table) kind() option.TableKind {
	o := t.inner().Options()
	return option.TableKind{
		Pad: o.Pad, Duplicates: o.Duplicates != access.NoDuplicates, Sorted: o.Duplicates == access.SortedDuplicates,
	}
}

// matches says how the table differs from what was asked for. Options that were not given do not count.
func (t *Table) matches(m Method, opts []TableOption) error {
	if err := t.inner().CheckMethod(m); err != nil {
		return err
	}
	if have := t.kind(); withOptions(have, opts) != have {
		return fmt.Errorf("%w: table %q was created with other options: %+v", ErrInvalid, t.Name(), have)
	}
	return nil
}

func withOptions(k option.TableKind, opts []TableOption) option.TableKind {
	for _, opt := range opts {
		k.Apply(option.Table(opt))
	}
	return k
}

func tableOptions(opts []TableOption) access.TableOptions {
	k := withOptions(option.TableKind{}, opts)
	o := access.TableOptions{Pad: k.Pad}
	if k.Sorted {
		o.Duplicates = access.SortedDuplicates
	} else if k.Duplicates {
		o.Duplicates = access.UnsortedDuplicates
	}
	return o
}
