// Ledger keeps balances in a file of its own layout, and protects it with libtp's managers
// alone: there are no tables and no Env. Any number of processes may transfer at once, and any
// may be killed. A transfer that has been answered is on disk, and none is ever half made.
//
//	echo 3 7 250 | ledger transfer ./books    # from, to and amount, on each line
//	ledger balances ./books
//
// There are 10,000 accounts, numbered from 0, and all begin with nothing.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 || os.Args[1] != "transfer" && os.Args[1] != "balances" {
		log.Fatal("usage: ledger transfer DIR | balances DIR")
	}
	run := printBalances
	if os.Args[1] == "transfer" {
		run = transferAll
		if err := os.MkdirAll(os.Args[2], 0o700); err != nil {
			log.Fatal(err)
		}
	}
	l, err := open(os.Args[2])
	if err == nil {
		err = errors.Join(run(context.Background(), l), l.region.Close())
	}
	if err != nil {
		log.Fatal(err)
	}
}

func transferAll(ctx context.Context, l *ledger) error {
	lines := bufio.NewScanner(os.Stdin)
	for number := 1; lines.Scan(); number++ {
		var from, to account
		var amount int64
		_, err := fmt.Sscanln(lines.Text(), &from, &to, &amount)
		if err == nil {
			err = l.transfer(ctx, from, to, amount)
		}
		if err != nil {
			return fmt.Errorf("line %d, %q: %w", number, lines.Text(), err)
		}
		fmt.Println("ok")
	}
	return lines.Err()
}

func printBalances(ctx context.Context, l *ledger) error {
	balances, err := l.balances(ctx)
	for a, balance := range balances {
		if balance != 0 {
			fmt.Println(a, balance)
		}
	}
	return err
}
