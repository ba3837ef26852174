package libtp

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// A mini is a minitransaction under way.
type mini struct {
	items            []MiniItem
	order            []int // of the items, as they are locked
	writes, compares bool

	keys   []miniKey
	record []byte
	read   int // bytes
	result MiniResult
}

// A miniKey is the items for one key, or one append.
type miniKey struct {
	table  *Table
	key    []byte
	items  []int
	writes bool
}

var minis = sync.Pool{New: func() any { return new(mini) }}

func planMini(items []MiniItem) (*mini, error) {
	m := minis.Get().(*mini)
	m.items, m.order, m.writes, m.compares = append(m.items, items...), m.order[:0], false, false
	for i := range items {
		op := items[i].Op
		if op < MiniEqual || op > MiniAppend {
			_, err := m.finish(fmt.Errorf("%w: item %d has no operation that exists", ErrInvalid, i))
			return nil, err
		}
		m.order, m.writes, m.compares = append(m.order, i), m.writes || op.Writes(), m.compares || op < MiniRead
	}
	slices.SortFunc(m.order, func(i, j int) int { return cmp.Or(m.lockOrder(i, j), i-j) })
	return m, nil
}

// lockOrder is zero only for items of one key. Appends come last, as they wait for no key.
func (m *mini) lockOrder(i, j int) int {
	switch a, b := &m.items[i], &m.items[j]; {
	case a.Op == MiniAppend && b.Op == MiniAppend:
		return i - j
	case a.Op == MiniAppend:
		return 1
	case b.Op == MiniAppend:
		return -1
	default:
		return cmp.Or(cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key))
	}
}

// finish returns m to the pool, without the caller's slices.
func (m *mini) finish(err error) (result MiniResult, _ error) {
	if err == nil {
		result = m.result
	}
	clear(m.items)
	clear(m.keys)
	m.items, m.keys, m.result = m.items[:0], m.keys[:0], MiniResult{}
	if cap(m.record) <= 64<<10 && cap(m.items) <= 1<<10 {
		minis.Put(m)
	}
	return result, err
}

func (m *mini) run(tx *Tx) error {
	m.result, m.read = MiniResult{OK: true, Items: make([]MiniOutcome, len(m.items))}, 0
	if err := m.group(tx); err != nil {
		return err
	}
	// With nothing to decide, each key is written as it is locked, and so is read only once.
	for _, k := range m.keys {
		found, err := m.fetch(tx, k)
		if err == nil {
			err = m.examine(k, found)
		}
		if err == nil && !m.compares {
			err = m.write(tx, k, found)
		}
		if err != nil {
			return err
		}
	}
	if !m.compares || !m.result.OK {
		return nil
	}
	for _, k := range m.keys {
		var found bool
		var err error
		if slices.ContainsFunc(k.items, func(i int) bool { return m.items[i].Op == MiniAdd }) {
			found, err = m.fetch(tx, k)
		}
		if err == nil {
			err = m.write(tx, k, found)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// group opens the tables, and gathers the items by key.
func (m *mini) group(tx *Tx) (err error) {
	clear(m.keys)
	m.keys = m.keys[:0]
	var table *Table
	for rest := m.order; len(rest) > 0; {
		first := &m.items[rest[0]]
		if table == nil || table.Name() != first.Table {
			if table, err = tx.OpenTable(first.Table); err != nil {
				return err
			}
		}
		n, writes := 1, first.Op.Writes()
		for ; n < len(rest) && m.lockOrder(rest[0], rest[n]) == 0; n++ {
			writes = writes || m.items[rest[n]].Op.Writes()
		}
		m.keys, rest = append(m.keys, miniKey{table, first.Key, rest[:n], writes}), rest[n:]
	}
	return nil
}

// fetch locks a key, and reads its value into m.record.
func (m *mini) fetch(tx *Tx, k miniKey) (found bool, err error) {
	var value []byte
	switch {
	case m.items[k.items[0]].Op == MiniAppend:
		return false, nil
	case k.writes:
		value, err = k.table.GetForUpdateInto(tx, k.key, m.record)
	default:
		value, err = k.table.GetInto(tx, k.key, m.record)
	}
	if err == nil {
		m.record = value
		return true, nil
	}
	if errors.Is(err, ErrNotFound) {
		return false, tx.Err()
	}
	return false, err
}

// examine does a key's comparisons and reads.
func (m *mini) examine(k miniKey, found bool) error {
	for _, i := range k.items {
		item, outcome := &m.items[i], &m.result.Items[i]
		switch item.Op {
		case MiniEqual:
			outcome.OK = found && bytes.Equal(m.record, item.Value)
		case MiniPresent, MiniRead:
			outcome.OK = found
		case MiniAbsent:
			outcome.OK = !found
		}
		if item.Op < MiniRead && !outcome.OK {
			m.result.OK = false
		}
		if item.Op == MiniRead && found {
			if m.read += len(m.record); m.read > MaxMiniRead {
				return fmt.Errorf("%w: a minitransaction reads at most %d bytes", ErrTooLarge, MaxMiniRead)
			}
			outcome.Value = append([]byte{}, m.record...)
		}
	}
	return nil
}

// write does a key's writes. If one of them adds, m.record is what fetch found.
func (m *mini) write(tx *Tx, k miniKey, found bool) (err error) {
	stale := false
	for _, i := range k.items {
		item, outcome := &m.items[i], &m.result.Items[i]
		switch item.Op {
		case MiniPut:
			err = k.table.Put(tx, k.key, item.Value)
		case MiniDelete:
			err = k.table.Delete(tx, k.key)
		case MiniAppend:
			outcome.Number, err = k.table.Append(tx, item.Value)
		case MiniAdd:
			if stale {
				found, err = m.fetch(tx, k)
			}
			if err == nil {
				outcome.Sum, err = m.add(tx, k, item, found)
			}
		default:
			continue
		}
		if err != nil {
			return err
		}
		outcome.OK, stale = true, true
	}
	return nil
}

func (m *mini) add(tx *Tx, k miniKey, item *MiniItem, found bool) (int64, error) {
	const width = 8
	if !found {
		m.record = binary.LittleEndian.AppendUint64(m.record[:0], 0)
	}
	switch {
	case k.table.kind().Duplicates:
		return 0, fmt.Errorf("%w: table %q has duplicates, so there is no one value to add to", ErrInvalid, item.Table)
	case item.Offset < 0 || item.Offset > len(m.record)-width:
		return 0, fmt.Errorf("%w: table %q: a value of %d bytes has no %d at offset %d",
			ErrInvalid, item.Table, len(m.record), width, item.Offset)
	}
	field := m.record[item.Offset:]
	old := int64(binary.LittleEndian.Uint64(field))
	sum := old + item.Delta
	if (sum < old) != (item.Delta < 0) {
		return 0, fmt.Errorf("%w: table %q: adding %d overflows 64 bits", ErrTooLarge, item.Table, item.Delta)
	}
	binary.LittleEndian.PutUint64(field, uint64(sum))
	return sum, k.table.Put(tx, k.key, m.record)
}
