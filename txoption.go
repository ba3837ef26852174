package libtp

import "github.com/libtp/libtp/access"

// An Isolation is how a transaction that writes is kept apart from others. All levels can
// run side by side.
type Isolation = access.Isolation

const (
	// Locking is serializable, by locks that are held to the end. It is the default, and
	// its transactions can be of any size.
	Locking = access.Locking
	// Optimistic is serializable. It reads a snapshot, keeps its writes in memory, and
	// fails at commit with ErrConflict if a key or a range that it read has changed.
	Optimistic = access.Optimistic
	// Snapshot is like Optimistic, but conflicts only over keys that it writes or reads
	// for update. It allows write skew.
	Snapshot = access.Snapshot
)

// A TxOption says what kind of transaction to run.
type TxOption struct {
	kind     txOptionKind
	level    Isolation
	sequence string
	number   uint64
}

type txOptionKind uint8

const (
	readOnlyOption txOptionKind = iota + 1
	isolationOption
	orderOption
)

// ReadOnly makes a transaction read a snapshot, as View does.
func ReadOnly() TxOption { return TxOption{kind: readOnlyOption} }

// WithIsolation sets a transaction's level. After three conflicts, Update runs an
// Optimistic or Snapshot transaction under locks, so that it cannot starve.
func WithIsolation(level Isolation) TxOption { return TxOption{kind: isolationOption, level: level} }

// InOrder makes a transaction commit after number n-1 of a sequence, which starts at 1.
// The transactions of a sequence run side by side, with the result of running them one
// by one: one that ran ahead and read what an earlier one then changed gets ErrConflict,
// and Update runs it again in its turn.
//
// The commit stores the number, as Tx.Position shows. A number that has been used is
// ErrExists. A rollback leaves it unused, and its successors waiting.
func InOrder(sequence string, n uint64) TxOption {
	return TxOption{kind: orderOption, sequence: sequence, number: n}
}

func txOptions(opts []TxOption) (o access.TxOptions) {
	for _, opt := range opts {
		switch opt.kind {
		case readOnlyOption:
			o.ReadOnly = true
		case isolationOption:
			o.Isolation = opt.level
		case orderOption:
			o.Ordered, o.Sequence, o.Number = true, opt.sequence, opt.number
		}
	}
	return o
}
