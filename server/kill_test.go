package server_test

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/client"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/server"
)

var (
	seedFlag  = flag.Uint64("seed", 0, "seed of the transfers; 0 picks one")
	killsFlag = flag.Int("kills", 3, "how often to kill the server")
)

var serverRole = proctest.Register("server", func(args []string) error {
	env, err := libtp.Open(args[0], &libtp.Options{LockTimeout: -1})
	if err != nil {
		return err
	}
	s, err := server.New(env, nil)
	if err != nil {
		return err
	}
	l, err := server.Listen(args[1], nil)
	if err != nil {
		return err
	}
	proctest.Say("ready")
	return s.Serve(l)
})

const tellers, accounts = 1000, 5000

// A transfer's receipt is written with it, and so shows whether it was committed, and how often.
type transfer struct {
	from, to uint64
	amount   int64
	err      error
}

func (tr *transfer) run(ctx context.Context, c *client.Client, receipt uint64) error {
	add := func(table string, key uint64, delta int64) libtp.MiniItem {
		return libtp.MiniItem{Op: libtp.MiniAdd, Table: table, Key: libtp.RecordKey(key), Delta: delta}
	}
	if tr.amount%2 == 0 {
		_, err := c.Mini(ctx, add("accounts", tr.from, -tr.amount), add("accounts", tr.to, tr.amount), add("receipts", receipt, 1))
		return err
	}
	return c.Update(ctx, func(tx *client.Tx) error {
		balance := -tr.amount
		if value, err := tx.Get("accounts", libtp.RecordKey(tr.from)); err == nil {
			balance += int64(binary.LittleEndian.Uint64(value))
		} else if !errors.Is(err, libtp.ErrNotFound) {
			return err
		}
		if err := tx.Put("accounts", libtp.RecordKey(tr.from), binary.LittleEndian.AppendUint64(nil, uint64(balance))); err != nil {
			return err
		}
		_, err := tx.Mini(add("accounts", tr.to, tr.amount), add("receipts", receipt, 1))
		return err
	})
}

func receiptOf(teller, serial int) uint64 { return uint64(teller)<<32 | uint64(serial) }

// Each of a thousand tellers has a connection. The server is killed once all have committed on it.
func TestTheBooksBalanceThoughTheServerIsKilled(t *testing.T) {
	seed := *seedFlag
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Logf("-seed %d", seed)
	dir, address := t.TempDir(), "unix:"+socketPath(t)
	env := envtest.Open(t, dir, nil)
	envtest.Table(t, env, "receipts", libtp.BTree())
	table := envtest.Table(t, env, "accounts", libtp.BTree())
	envtest.Update(t, env, func(tx *libtp.Tx) (err error) {
		for n := uint64(0); n < accounts && err == nil; n++ {
			err = table.Put(tx, libtp.RecordKey(n), make([]byte, 8))
		}
		return err
	})
	must(t, env.Close())

	clients, ledgers := make([]*client.Client, tellers), make([][]transfer, tellers)
	for life := range *killsFlag {
		child := proctest.Start(t, serverRole, dir, address)
		child.Expect("ready")
		if life == 0 {
			dialAll(t, clients, address)
		}
		var group sync.WaitGroup
		var killed atomic.Bool
		committed := make(chan struct{}, tellers)
		for i := range tellers {
			group.Go(func() {
				random := rand.New(rand.NewPCG(seed, receiptOf(i, life)))
				for first := true; !killed.Load(); first = false {
					tr := transfer{from: random.Uint64N(accounts), to: random.Uint64N(accounts), amount: 1 + random.Int64N(100)}
					tr.err = tr.run(t.Context(), clients[i], receiptOf(i, len(ledgers[i])))
					if ledgers[i] = append(ledgers[i], tr); tr.err != nil && !killed.Load() {
						t.Errorf("teller %d, with the server alive: %v", i, tr.err)
					}
					if first {
						committed <- struct{}{}
					}
				}
			})
		}
		for late, n := time.After(4*patience), 0; n < tellers && !t.Failed(); n++ {
			select {
			case <-committed:
			case <-late:
				t.Errorf("only %d tellers have committed", n)
			}
		}
		killed.Store(true)
		child.Kill()
		group.Wait()
	}
	audit(t, envtest.Open(t, dir, nil), ledgers)
}

func dialAll(t *testing.T, clients []*client.Client, address string) {
	var group sync.WaitGroup
	failures := make([]error, len(clients))
	for i := range clients {
		group.Go(func() {
			if clients[i], failures[i] = client.Dial(t.Context(), address, nil); failures[i] == nil {
				t.Cleanup(func() { must(t, clients[i].Close()) })
			}
		})
	}
	group.Wait()
	must(t, errors.Join(failures...))
}

func audit(t *testing.T, env *libtp.Env, ledgers [][]transfer) {
	read := func(name string) map[uint64]int64 {
		table, numbers := envtest.Table(t, env, name, libtp.BTree()), map[uint64]int64{}
		envtest.View(t, env, func(tx *libtp.Tx) error {
			for key, value := range table.All(tx) {
				numbers[binary.BigEndian.Uint64(key)] = int64(binary.LittleEndian.Uint64(value))
			}
			return nil
		})
		return numbers
	}
	balances, receipts, outcomes := read("accounts"), read("receipts"), map[string]int{}
	for teller, ledger := range ledgers {
		for serial, tr := range ledger {
			times := receipts[receiptOf(teller, serial)]
			switch {
			case tr.err == nil && times == 1:
				outcomes["committed"]++
			case errors.Is(tr.err, libtp.ErrCommitUnknown) && times <= 1:
				outcomes[fmt.Sprint("unknown, and applied ", times)]++
			case errors.Is(tr.err, client.ErrUnavailable) && times == 0:
				outcomes["failed"]++
			default:
				t.Fatalf("a transfer that ended with %v was applied %d times", tr.err, times)
			}
			balances[tr.from] += times * tr.amount
			balances[tr.to] -= times * tr.amount
		}
	}
	for account, excess := range balances {
		if excess != 0 {
			t.Fatalf("account %d is off by %d", account, excess)
		}
	}
	if t.Log(outcomes); outcomes["committed"] < tellers || len(outcomes) < 2 {
		t.Error("the kills met no work")
	}
}
