package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

// books is the space of the accounts' locks.
const books lockmgr.Space = 1

// A ledger is one process's handle on the books, for one goroutine at a time.
type ledger struct {
	region *procmgr.Region
	log    *logmgr.Log
	cache  *bufmgr.Cache
	txn    *txn.Txn
}

// open makes each manager after those that it uses. Opening the region then creates the books,
// joins the processes that have them open, or recovers them.
func open(dir string) (*ledger, error) {
	l := &ledger{region: procmgr.New(dir, procmgr.Options{})}
	l.log = logmgr.New(l.region, logmgr.Options{})
	locks := lockmgr.New(l.region, lockmgr.Options{})
	l.cache = bufmgr.New(l.region, bufmgr.Options{Size: 1 << 20, Log: l.log})
	txns, err := txn.New(l.region, l.log, locks, txn.Options{})
	if err != nil {
		return nil, err
	}
	restart, err := recovery.New(l.region, l.log, l.cache, txns, recovery.Options{})
	if err != nil {
		return nil, err
	}
	restart.SetHooks(recovery.Hooks{Create: l.create})
	err = errors.Join(
		l.log.Register(setType, logmgr.Handler{Name: "set", Redo: l.redo, Undo: l.undo}),
		l.log.Register(resetType, logmgr.Handler{Name: "reset", Redo: l.redo}))
	if err == nil {
		err = l.region.Open()
	}
	if err != nil {
		return nil, err
	}
	l.txn = txns.NewTxn()
	return l, nil
}

// atomically runs fn in a transaction, and again after a deadlock, or after another process
// has died in the middle of a call.
func (l *ledger) atomically(ctx context.Context, fn func(*procmgr.Call, *lockmgr.Owner) error) error {
	for {
		err := l.txn.Begin(ctx, func(c *procmgr.Call) error {
			owner, err := l.txn.Locks(c)
			if err != nil {
				return err
			}
			return fn(c, owner) // if it fails, Begin aborts
		})
		if err == nil {
			err = l.txn.Commit()
		}
		if !txn.IsRetryable(err) {
			return err
		}
	}
}

func (l *ledger) transfer(ctx context.Context, from, to account, amount int64) error {
	if from >= accounts || to >= accounts || amount <= 0 {
		return fmt.Errorf("accounts are numbered below %d, and an amount is positive", accounts)
	}
	return l.atomically(ctx, func(c *procmgr.Call, owner *lockmgr.Owner) error {
		if err := l.add(c, owner, from, -amount); err != nil {
			return err
		}
		return l.add(c, owner, to, amount)
	})
}

// add changes an account under its lock, which keeps other transactions off it until this one ends.
func (l *ledger) add(c *procmgr.Call, owner *lockmgr.Owner, a account, amount int64) error {
	if err := owner.Lock(c, lockmgr.Item(books, 0, a.key()), lockmgr.X); err != nil {
		return err
	}
	before, err := l.read(c, a)
	if err != nil {
		return err
	}
	ch := change{a, before, before + amount}
	if ch.after < before != (amount < 0) {
		return fmt.Errorf("account %d would overflow", a)
	}
	body := ch.encode()
	return l.apply(c, ch, func() (logmgr.LSN, error) { return l.txn.Append(c, setType, body, len(body)) })
}

// balances reads all accounts at one moment, under one lock on the whole.
func (l *ledger) balances(ctx context.Context) ([]int64, error) {
	balances := make([]int64, accounts)
	err := l.atomically(ctx, func(c *procmgr.Call, owner *lockmgr.Owner) error {
		err := owner.Lock(c, lockmgr.Whole(books), lockmgr.S)
		for a := account(0); a < accounts && err == nil; a++ {
			balances[a], err = l.read(c, a)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return balances, nil
}
