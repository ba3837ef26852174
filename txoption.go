package libtp

import (
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/option"
)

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
type TxOption option.Tx

// ReadOnly makes a transaction read a snapshot, as View does.
func ReadOnly() TxOption { return TxOption(option.ReadOnly()) }

// WithIsolation sets a transaction's level. After three conflicts, Update runs an
// Optimistic or Snapshot transaction under locks, so that it cannot starve.
func WithIsolation(level Isolation) TxOption { return TxOption(option.WithIsolation(uint8(level))) }

// InOrder makes a transaction commit after number n-1 of a sequence, which starts at 1.
// The transactions of a sequence run side by side, with the result of running them one
// by one: one that ran ahead and read what an earlier one then changed gets ErrConflict,
// and Update runs it again in its turn.
//
// The commit stores the number, as Tx.Position shows. A number that has been used is
// ErrExists. A rollback leaves it unused, and its successors waiting.
func InOrder(sequence string, n uint64) TxOption { return TxOption(option.InOrder(sequence, n)) }

func txOptions(opts []TxOption) access.TxOptions {
	var k option.TxKind
	for _, opt := range opts {
		k.Apply(option.Tx(opt))
	}
	return access.TxOptions{
		ReadOnly: k.ReadOnly, Isolation: Isolation(k.Isolation), Ordered: k.Ordered, Sequence: k.Sequence, Number: k.Number,
	}
}
