// Package option holds what is inside the options of package libtp, so that package
// client can take the same ones while users see none of their fields.
package option

// TxKind is what a transaction's options come to.
type TxKind struct {
	ReadOnly  bool
	Isolation uint8
	Ordered   bool
	Sequence  string
	Number    uint64
}

// A Tx is one option of a transaction. It is plain data, so that beginning one allocates
// nothing. The zero value changes nothing.
type Tx struct {
	kind     TxKind
	isolates bool
}

// ReadOnly is libtp.ReadOnly.
func ReadOnly() Tx { return Tx{kind: TxKind{ReadOnly: true}} }

// WithIsolation is libtp.WithIsolation.
func WithIsolation(level uint8) Tx { return Tx{kind: TxKind{Isolation: level}, isolates: true} }

// InOrder is libtp.InOrder.
func InOrder(sequence string, n uint64) Tx {
	return Tx{kind: TxKind{Ordered: true, Sequence: sequence, Number: n}}
}

// Apply adds an option.
func (k *TxKind) Apply(o Tx) {
	switch {
	case o.kind.ReadOnly:
		k.ReadOnly = true
	case o.isolates:
		k.Isolation = o.kind.Isolation
	case o.kind.Ordered:
		k.Ordered, k.Sequence, k.Number = true, o.kind.Sequence, o.kind.Number
	}
}

// TableKind is what a table's options come to.
type TableKind struct {
	Pad                byte
	Duplicates, Sorted bool
}

// A Table is one option of a table. The zero value changes nothing.
type Table struct {
	kind TableKind
	pads bool
}

// Pad is libtp.Pad.
func Pad(b byte) Table { return Table{kind: TableKind{Pad: b}, pads: true} }

// Duplicates is libtp.Duplicates or libtp.SortedDuplicates.
func Duplicates(sorted bool) Table { return Table{kind: TableKind{Duplicates: true, Sorted: sorted}} }

// Apply adds an option.
func (k *TableKind) Apply(o Table) {
	switch {
	case o.pads:
		k.Pad = o.kind.Pad
	case o.kind.Duplicates:
		k.Duplicates, k.Sorted = true, o.kind.Sorted
	}
}
