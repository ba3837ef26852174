package txn_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// Transactions protect an array of seats: the one that aborts gives its seat back.
// Package recovery has an example whose data outlives the process.
func Example() {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	const booked, cancelled = logmgr.FirstUserType, logmgr.FirstUserType + 1
	var seats [3]bool

	dir, err := os.MkdirTemp("", "seats")
	must(err)
	region := procmgr.New(dir, procmgr.Options{Private: true})
	wal := logmgr.New(region, logmgr.Options{})
	txns, err := txn.New(region, wal, lockmgr.New(region, lockmgr.Options{}), txn.Options{})
	must(err)
	must(wal.Register(cancelled, logmgr.Handler{Name: "cancelled"}))
	must(wal.Register(booked, logmgr.Handler{
		Name: "booked",
		Undo: func(c *procmgr.Call, chain *logmgr.Chain, r *logmgr.Record) error {
			seats[r.Body[0]] = false
			_, err := wal.Compensate(c, chain, r, cancelled, r.Body)
			return err
		},
	}))
	must(region.Open())

	t := txns.NewTxn()
	book := func(seat byte) error {
		return t.Do(func(c *procmgr.Call) error {
			locks, err := t.Locks(c)
			if err != nil {
				return err
			}
			if err := locks.Lock(c, lockmgr.Item(1, 0, []byte{seat}), lockmgr.X); err != nil {
				return err
			}
			if _, err := t.Append(c, booked, []byte{seat}, 1); err != nil {
				return err
			}
			seats[seat] = true
			return nil
		})
	}

	must(t.Begin(context.Background(), nil))
	must(book(0))
	must(t.Commit())

	must(t.Begin(context.Background(), nil))
	must(book(1))
	fmt.Println(seats)
	must(t.Abort())
	fmt.Println(seats)

	must(errors.Join(region.Close(), os.RemoveAll(dir)))
	// Output:
	// [true true false]
	// [true false false]
}
