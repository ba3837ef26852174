package libtp

import "context"

// A MiniOp is what one item of a minitransaction does.
type MiniOp uint8

// The operations. The first three are comparisons, and the last four are writes.
const (
	// MiniEqual requires that the key has exactly the item's Value.
	MiniEqual MiniOp = iota + 1
	// MiniPresent requires that the key is there.
	MiniPresent
	// MiniAbsent requires that the key is not there.
	MiniAbsent
	// MiniRead returns the key's value, whether or not the comparisons hold.
	MiniRead
	// MiniPut is Table.Put.
	MiniPut
	// MiniDelete is Table.Delete.
	MiniDelete
	// MiniAdd adds Delta to the signed, little-endian integer in the 8 bytes at Offset of the
	// key's value. An absent key counts as 8 zero bytes. A field that does not lie within the
	// value is ErrInvalid, as is a table with duplicates, and an overflow is ErrTooLarge.
	MiniAdd
	// MiniAppend is Table.Append, and has no key.
	MiniAppend
)

// MaxMiniRead is how many bytes the MiniRead items of one minitransaction may return.
const MaxMiniRead = 16 << 20

// Writes reports whether the operation changes a table.
func (op MiniOp) Writes() bool { return op >= MiniPut }

// A MiniItem is one step of a minitransaction. It is plain data, and names its table, so that
// it means the same in any process or on any server.
type MiniItem struct {
	Op     MiniOp
	Table  string
	Key    []byte
	Value  []byte // for MiniEqual, MiniPut and MiniAppend
	Offset int    // for MiniAdd
	Delta  int64  // for MiniAdd
}

// A MiniResult is what came of a minitransaction.
type MiniResult struct {
	// OK means that every comparison held, and so the writes were made.
	OK bool
	// Items has an outcome for each item, in the order given.
	Items []MiniOutcome
}

// A MiniOutcome is what came of one item.
type MiniOutcome struct {
	// OK means that the comparison held, the key to read was found, or the write was made.
	OK     bool
	Value  []byte // that MiniRead found
	Sum    int64  // that MiniAdd left
	Number uint64 // of the record that MiniAppend made
}

// Mini runs a minitransaction, after Sinfonia (Aguilera and others, 2007): comparisons, reads,
// and writes that are made only if every comparison holds, all as one transaction. A comparison
// that fails is no error. Comparisons and reads see the data from before any of the writes, and
// the writes to one key are made in the order given.
//
// Keys are locked in the order of table and key, each once and in its final mode, so
// minitransactions queue for a hot key and do not deadlock over it. One that does not write reads
// a snapshot. Retries and errors are as for Update.
func (e *Env) Mini(ctx context.Context, items ...MiniItem) (MiniResult, error) {
	m, err := planMini(items)
	if err != nil {
		return MiniResult{}, err
	}
	if m.writes {
		return m.finish(e.Update(ctx, m.run))
	}
	return m.finish(e.View(ctx, m.run))
}

// Mini is Env.Mini as a part of this transaction. If it fails, none of its writes remain.
//
// It is one site's share of a minitransaction that spans several: a coordinator divides the items,
// has each site call Mini and Prepare, and commits if every result is OK.
func (tx *Tx) Mini(items ...MiniItem) (MiniResult, error) {
	m, err := planMini(items)
	if err != nil {
		return MiniResult{}, err
	}
	return m.finish(tx.Nested(m.run))
}
