package libtp_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
)

// A child is a process that has opened the directory in its first argument.
type child struct {
	ctx   context.Context
	env   *libtp.Env
	table *libtp.Table // the B-tree "t"
	args  []int
}

func role(name string, opts libtp.Options, play func(child) error) string {
	return proctest.Register(name, func(args []string) (err error) {
		c := child{ctx: context.Background(), args: make([]int, len(args)-1)}
		for i, arg := range args[1:] {
			if c.args[i], err = strconv.Atoi(arg); err != nil {
				return err
			}
		}
		if c.env, err = libtp.Open(args[0], &opts); err != nil {
			return err
		}
		if c.table, err = c.env.Table(c.ctx, "t", libtp.BTree()); err == nil {
			err = play(c)
		}
		return errors.Join(err, c.env.Close())
	})
}

func start(t *testing.T, role, dir string, numbers ...int) *proctest.Child {
	args := []string{dir}
	for _, n := range numbers {
		args = append(args, strconv.Itoa(n))
	}
	return proctest.Start(t, role, args...)
}

const accounts = 40

// The teller makes a number of transfers, and says each one's place in the journal once
// it is acknowledged. Every account starts at zero.
var teller = role("teller", libtp.Options{CacheSize: tinyCache, CheckpointVolume: 256 << 10}, func(c child) error {
	journal, err := c.env.Table(c.ctx, "journal", libtp.Recno(0))
	random := rand.New(rand.NewPCG(uint64(c.args[0]), uint64(c.args[1])))
	for i := 0; i < c.args[2] && err == nil; i++ {
		from, to, amount := random.IntN(accounts), random.IntN(accounts), random.IntN(100)
		entry := append([]byte{byte(from), byte(to), byte(amount)}, noise[:random.IntN(6000)]...)
		var place uint64
		err = c.env.Update(c.ctx, func(tx *libtp.Tx) (err error) {
			if err := add(tx, c.table, from, -amount); err != nil {
				return err
			}
			if place, err = journal.Append(tx, entry); err != nil {
				return err
			}
			return add(tx, c.table, to, amount)
		}, libtp.WithIsolation(levels[i%len(levels)]))
		if err == nil {
			proctest.Say(fmt.Sprintf("%d %d", place, entry[:3]))
		}
	}
	return err
})

// auditBank requires that each balance is what the journal makes it, and returns the
// journal as the tellers would have said it.
func auditBank(t *testing.T, env *libtp.Env) (entries map[string]bool) {
	t.Helper()
	balances, journal := envtest.Table(t, env, "t", libtp.BTree()), envtest.Table(t, env, "journal", libtp.Recno(0))
	var unexplained [accounts]int
	envtest.View(t, env, func(tx *libtp.Tx) error {
		entries, unexplained = map[string]bool{}, [accounts]int{}
		for key, value := range balances.All(tx) {
			unexplained[numberIn(key)] = numberIn(value)
		}
		for key, entry := range journal.All(tx) {
			unexplained[entry[0]] += int(entry[2])
			unexplained[entry[1]] -= int(entry[2])
			entries[fmt.Sprintf("%d %d", numberIn(key), entry[:3])] = true
		}
		return nil
	})
	if unexplained != [accounts]int{} {
		t.Fatalf("the balances differ from the journal by %d", unexplained)
	}
	return entries
}

func startTellers(t *testing.T, dir string, transfers int) (tellers []*proctest.Child) {
	seed := int(seeds.Pick(t) >> 1)
	for i := range 4 {
		tellers = append(tellers, start(t, teller, dir, seed, i, transfers))
	}
	return tellers
}

func TestFourProcessesMovingMoneyKeepTheTotal(t *testing.T) {
	t.Parallel()
	dir, transfers := t.TempDir(), scaled(150)
	tellers := startTellers(t, dir, transfers) // these race to create the environment
	env := envtest.Open(t, dir, nil)
	for i := range transfers {
		for _, c := range tellers {
			if _, ok := c.Next(); !ok {
				t.Fatalf("a teller stopped after %d transfers: %v", i, c.Wait())
			}
		}
		if i%10 == 0 {
			auditBank(t, env)
		}
	}
	for _, c := range tellers {
		must(t, c.Wait())
	}
	if got := len(auditBank(t, env)); got != len(tellers)*transfers {
		t.Errorf("the journal has %d entries, want %d", got, len(tellers)*transfers)
	}
}

func TestKillingAllProcessesKeepsExactlyWholeCommits(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	var acknowledged []string
	for round := 1; round <= 1+scaled(2); round++ {
		tellers := startTellers(t, dir, 1<<30)
		for i := range 30 * len(tellers) {
			entry, ok := tellers[i%len(tellers)].Next()
			if acknowledged = append(acknowledged, entry); !ok {
				t.Fatal("a teller has stopped by itself")
			}
		}
		// All are stopped first, so that none lives to clear up after another.
		for _, c := range tellers {
			c.Signal(syscall.SIGSTOP)
		}
		for _, c := range tellers {
			c.Kill()
			for entry, ok := c.Next(); ok; entry, ok = c.Next() {
				acknowledged = append(acknowledged, entry)
			}
		}
		env := envtest.Open(t, dir, nil)
		entries := auditBank(t, env)
		for _, entry := range acknowledged {
			if !entries[entry] {
				t.Fatalf("the acknowledged transfer %s is lost", entry)
			}
		}
		if extra := len(entries) - len(acknowledged); extra > round*len(tellers) {
			t.Fatalf("%d transfers were never acknowledged, though each teller had one at most in flight", extra)
		}
		must(t, env.Verify(t.Context()))
		must(t, env.Close())
	}
}

// The holder adds one to a key, waits for an order on its first attempt, and adds one to
// another key.
var holder = role("holder", libtp.Options{LockTimeout: -1}, func(c child) error {
	attempts := 0
	err := c.env.Update(c.ctx, func(tx *libtp.Tx) error {
		if err := add(tx, c.table, c.args[0], 1); err != nil {
			return err
		}
		if attempts++; attempts == 1 {
			proctest.Say("holding")
			<-proctest.Orders()
		}
		return add(tx, c.table, c.args[1], 1)
	})
	proctest.Say(fmt.Sprint("retried: ", attempts > 1))
	return err
})

func TestDeadlockBetweenProcessesIsBrokenAndRetried(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	env := envtest.Open(t, dir, nil)
	table := envtest.Table(t, env, "t", libtp.BTree())
	older := start(t, holder, dir, 1, 2)
	older.Expect("holding")
	younger := start(t, holder, dir, 2, 1)
	younger.Expect("holding")
	older.Send("go")
	younger.Send("go")
	older.Expect("retried: false")
	younger.Expect("retried: true")
	must(t, errors.Join(older.Wait(), younger.Wait()))
	wantValue(t, env, table, 1, number(2))
	wantValue(t, env, table, 2, number(2))
	if got := statsOf(t, env).Locks.Deadlocks; got == 0 {
		t.Error("no deadlock was counted")
	}
}

func TestProcessesHoldWriteTransactionsOpenTogether(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	env := envtest.Open(t, dir, nil)
	table := envtest.Table(t, env, "t", libtp.BTree())
	var holders []*proctest.Child
	for i := range 3 {
		holders = append(holders, start(t, holder, dir, 2*i, 2*i+1))
		holders[i].Expect("holding")
	}
	// Another process reads and writes meanwhile, on the same page.
	wantCount(t, env, table, 0)
	envtest.Update(t, env, fill(table, 6, 6, nil))
	for i, c := range holders {
		c.Send("go")
		c.Expect("retried: false")
		must(t, c.Wait())
		wantCount(t, env, table, 1+2*(i+1))
	}
	if waits := statsOf(t, env).Locks.Waits; waits != 0 {
		t.Errorf("writers of different keys waited %d times", waits)
	}
}
