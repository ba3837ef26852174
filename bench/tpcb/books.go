package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/libtp/libtp"
)

var errUnbalanced = errors.New("the books do not balance")

func unbalanced(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errUnbalanced, fmt.Sprintf(format, args...))
}

// A total describes a whole table.
type total struct {
	rows, lastKey uint64
	sum           int64
}

func totalOf(tx *libtp.Tx, table *libtp.Table, size int) (t total, err error) {
	for key, record := range table.All(tx) {
		if len(key) != 8 || len(record) != size {
			return t, unbalanced("%s has a record of %d bytes under the key %x", table.Name(), len(record), key)
		}
		t = total{t.rows + 1, binary.BigEndian.Uint64(key), t.sum + amountOf(record)}
	}
	return t, tx.Err()
}

// books are the totals of the four tables at one moment.
type books struct {
	balances [balanceTables]total
	history  total
}

func (b *bank) readBooks(ctx context.Context) (k books, err error) {
	err = b.env.View(ctx, func(tx *libtp.Tx) (err error) {
		k.history, err = totalOf(tx, b.history, historySize)
		for i := 0; i < balanceTables && err == nil; i++ {
			k.balances[i], err = totalOf(tx, b.balances[i], recordSize)
		}
		return err
	})
	return k, err
}

func (k books) balance(accounts uint64) error {
	for i, rows := range rowCounts(accounts) {
		if k.balances[i].rows != rows {
			return unbalanced("there are %d %s, not %d", k.balances[i].rows, tableNames[i], rows)
		}
		if k.balances[i].sum != k.history.sum {
			return unbalanced("accounts sum to %d, tellers to %d, branches to %d and the history to %d",
				k.balances[account].sum, k.balances[teller].sum, k.balances[branch].sum, k.history.sum)
		}
	}
	return nil
}

// A claim is what one client says it wrote. It began the transactions 1 to begun, and all
// were acknowledged but for its doubts, each of which was in flight at a kill.
type claim struct {
	begun  uint64
	doubts []uint64
}

// An audit is the books after a run, and what the run added to the history.
type audit struct {
	books
	added, doubtsCommitted uint64
}

// audit fails with errUnbalanced unless the sums agree, and the history has gained each
// acknowledged transaction once, each one in doubt at most once, and nothing else.
func (b *bank) audit(ctx context.Context, accounts uint64, before books, claims []claim) (a audit, err error) {
	if a.books, err = b.readBooks(ctx); err != nil {
		return a, err
	}
	if err := a.balance(accounts); err != nil {
		return a, err
	}
	err = b.env.View(ctx, func(tx *libtp.Tx) error {
		a.added, a.doubtsCommitted = 0, 0
		// A client's transactions follow one another, so its serial numbers ascend.
		seen := make([]uint64, len(claims))
		for _, entry := range b.history.Range(tx, libtp.RecordKey(before.history.lastKey+1), nil) {
			client, serial := authorOf(entry)
			if client >= uint64(len(claims)) || serial > claims[client].begun {
				return unbalanced("the history has transaction %d of client %d, which never began", serial, client)
			}
			if serial <= seen[client] {
				return unbalanced("the history has transaction %d of client %d twice, or out of order", serial, client)
			}
			if err := claims[client].excuse(client, seen[client], serial); err != nil {
				return err
			}
			if slices.Contains(claims[client].doubts, serial) {
				a.doubtsCommitted++
			}
			seen[client] = serial
			a.added++
		}
		err := tx.Err()
		for client := 0; client < len(claims) && err == nil; client++ {
			err = claims[client].excuse(uint64(client), seen[client], claims[client].begun+1)
		}
		return err
	})
	if err == nil && a.history.rows != before.history.rows+a.added {
		err = unbalanced("the history went from %d to %d rows in %d commits", before.history.rows, a.history.rows, a.added)
	}
	return a, err
}

// excuse checks that the transactions strictly between two serial numbers may be absent.
func (c claim) excuse(client, after, before uint64) error {
	for serial := after + 1; serial < before; serial++ {
		if !slices.Contains(c.doubts, serial) {
			return unbalanced("the history lacks transaction %d of client %d, which was acknowledged", serial, client)
		}
	}
	return nil
}
