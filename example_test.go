package libtp_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/libtp/libtp"
)

// A transfer between two accounts happens entirely or not at all, whichever other
// processes are using the directory.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "bank")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	env, err := libtp.Open(dir, nil)
	check(err)
	defer func() { check(env.Close()) }()
	accounts, err := env.Table(ctx, "accounts", libtp.BTree())
	check(err)

	credit := func(tx *libtp.Tx, name string, amount int) error {
		value, err := accounts.GetForUpdate(tx, []byte(name))
		if err != nil && !errors.Is(err, libtp.ErrNotFound) {
			return err
		}
		balance, _ := strconv.Atoi(string(value)) // a new account has 0
		return accounts.Put(tx, []byte(name), []byte(strconv.Itoa(balance+amount)))
	}
	check(env.Update(ctx, func(tx *libtp.Tx) error {
		if err := credit(tx, "alice", -30); err != nil {
			return err
		}
		return credit(tx, "bob", 30)
	}))

	check(env.View(ctx, func(tx *libtp.Tx) error {
		for name, balance := range accounts.All(tx) {
			fmt.Printf("%s: %s\n", name, balance)
		}
		return nil
	}))
	// Output:
	// alice: -30
	// bob: 30
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// openTemporary opens a new environment, which discard closes and removes.
func openTemporary() (env *libtp.Env, discard func()) {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	env, err = libtp.Open(dir, nil)
	check(err)
	return env, func() { check(errors.Join(env.Close(), os.RemoveAll(dir))) }
}

// A cursor goes either way, and its transaction may write as it goes.
func ExampleCursor() {
	ctx := context.Background()
	env, discard := openTemporary()
	defer discard()
	events, err := env.Table(ctx, "events", libtp.BTree())
	check(err)

	check(env.Update(ctx, func(tx *libtp.Tx) error {
		for day, event := range map[string]string{"03-01": "sow", "05-20": "weed", "08-15": "reap", "09-30": "plough"} {
			if err := events.Put(tx, []byte(day), []byte(event)); err != nil {
				return err
			}
		}
		// Delete what comes before June, latest first.
		c := events.Cursor(tx)
		for c.Seek([]byte("06")); c.Prev(); {
			fmt.Printf("done: %s %s\n", c.Key(), c.Value())
			if err := c.Delete(); err != nil {
				return err
			}
		}
		if c.First() {
			fmt.Printf("next: %s %s\n", c.Key(), c.Value())
		}
		return c.Err()
	}))
	// Output:
	// done: 05-20 weed
	// done: 03-01 sow
	// next: 08-15 reap
}

// Each party gets all its seats or none, and one that fails does not undo the others.
func ExampleTx_Nested() {
	ctx := context.Background()
	env, discard := openTemporary()
	defer discard()
	seats, err := env.Table(ctx, "seats", libtp.BTree())
	check(err)

	check(env.Update(ctx, func(tx *libtp.Tx) error {
		for _, party := range [][]string{{"ada", "1A", "1B"}, {"bo", "1C", "1B"}, {"cy", "2A"}} {
			err := tx.Nested(func(tx *libtp.Tx) error {
				for _, seat := range party[1:] {
					if err := seats.Insert(tx, []byte(seat), []byte(party[0])); err != nil {
						return err
					}
				}
				return nil
			})
			if err != nil && !errors.Is(err, libtp.ErrExists) {
				return err
			}
		}
		for seat, name := range seats.All(tx) {
			fmt.Printf("%s %s\n", seat, name)
		}
		return nil
	}))
	// Output:
	// 1A ada
	// 1B ada
	// 2A cy
}

// Records are numbered as they are appended, and padded to the table's length.
func ExampleRecno() {
	ctx := context.Background()
	env, discard := openTemporary()
	defer discard()
	history, err := env.Table(ctx, "history", libtp.Recno(8), libtp.Pad('.'))
	check(err)

	check(env.Update(ctx, func(tx *libtp.Tx) error {
		for _, entry := range []string{"open", "deposit", "close"} {
			n, err := history.Append(tx, []byte(entry))
			if err != nil {
				return err
			}
			fmt.Println(n, entry)
		}
		first, err := history.Get(tx, libtp.RecordKey(1))
		fmt.Printf("%s\n", first)
		return err
	}))
	// Output:
	// 1 open
	// 2 deposit
	// 3 close
	// open....
}
