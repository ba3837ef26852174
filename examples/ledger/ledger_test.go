package main

import (
	"bufio"
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// payUntilKilled has a process pay account 0 from another again and again, kills it after some
// answers, and returns how many it gave.
func payUntilKilled(t *testing.T, dir string, from, after int) (answered int64) {
	cmd := exampletest.Program(t, "transfer", dir)
	cmd.Stdin = strings.NewReader(strings.Repeat(fmt.Sprintln(from, 0, 1), 100_000))
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Error(err)
		return 0
	}
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if answered++; answered == int64(after) {
			_ = cmd.Process.Kill() // if it has ended by itself, Wait says so
		}
	}
	if err := cmd.Wait(); cmd.ProcessState.Exited() {
		t.Errorf("the process was not killed: %v", err)
	}
	return answered
}

// Each process pays from an account of its own, which shows how many of its transfers were made.
// The last of them is killed too, so the balances come from a recovery.
func TestAnsweredTransfersSurviveKillsAndNoneIsHalfMade(t *testing.T) {
	const lanes, rounds = 3, 5
	dir := t.TempDir()
	accountOf := func(i int) int { return 1 + 600*i }
	answered := make([]int64, lanes*rounds)
	var running sync.WaitGroup
	for lane := range lanes {
		running.Go(func() {
			for i := lane; i < len(answered); i += lanes {
				answered[i] = payUntilKilled(t, dir, accountOf(i), 5+i)
			}
		})
	}
	running.Wait()

	out, err := exampletest.Program(t, "balances", dir).Output()
	must(t, err)
	balances, total := map[int]int64{}, int64(0)
	for line := range strings.Lines(string(out)) {
		var a int
		var balance int64
		_, err := fmt.Sscan(line, &a, &balance)
		must(t, err)
		balances[a], total = balance, total+balance
	}
	if total != 0 {
		t.Errorf("the balances add up to %d", total)
	}
	for i, n := range answered {
		if made := -balances[accountOf(i)]; made != n && made != n+1 {
			t.Errorf("account %d has paid %d times, and %d were answered", accountOf(i), made, n)
		}
	}
}

func TestATransferThatFailsHalfWayIsUndone(t *testing.T) {
	l, err := open(t.TempDir())
	must(t, err)
	defer func() { must(t, l.region.Close()) }()
	must(t, l.transfer(t.Context(), 1, 2, math.MaxInt64))
	if l.transfer(t.Context(), 3, 2, 1) == nil {
		t.Error("an account has overflowed")
	}
	balances, err := l.balances(t.Context())
	if must(t, err); balances[2] != math.MaxInt64 || balances[3] != 0 {
		t.Errorf("the balances begin %v", balances[:4])
	}
}
