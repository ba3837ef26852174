package libtp_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/seeds"
)

func miniItem(op libtp.MiniOp, table, key, value string) libtp.MiniItem {
	return libtp.MiniItem{Op: op, Table: table, Key: []byte(key), Value: []byte(value)}
}

func miniAdd(table, key string, offset int, delta int64) libtp.MiniItem {
	return libtp.MiniItem{Op: libtp.MiniAdd, Table: table, Key: []byte(key), Offset: offset, Delta: delta}
}

func miniField(n int64) string { return string(binary.LittleEndian.AppendUint64(nil, uint64(n))) }

func miniEnv(t *testing.T) *libtp.Env {
	env := envtest.New(t, &libtp.Options{NoSync: true})
	envtest.Table(t, env, "a", libtp.BTree())
	envtest.Table(t, env, "b", libtp.Hash())
	envtest.Table(t, env, "log", libtp.Recno(0))
	return env
}

func runMini(t *testing.T, env *libtp.Env, items ...libtp.MiniItem) libtp.MiniResult {
	t.Helper()
	result, err := env.Mini(t.Context(), items...)
	must(t, err)
	return result
}

// miniModel does what a minitransaction should, to a map. Values are 8 bytes long.
type miniModel struct {
	records  map[string]string
	appended uint64
}

func (m *miniModel) run(items []libtp.MiniItem) libtp.MiniResult {
	result := libtp.MiniResult{OK: true, Items: make([]libtp.MiniOutcome, len(items))}
	for i, item := range items {
		value, found := m.records[item.Table+string(item.Key)]
		held := map[libtp.MiniOp]bool{
			libtp.MiniEqual: found && value == string(item.Value), libtp.MiniPresent: found, libtp.MiniAbsent: !found,
		}
		if ok, compares := held[item.Op]; compares {
			result.Items[i].OK, result.OK = ok, result.OK && ok
		} else if item.Op == libtp.MiniRead && found {
			result.Items[i] = libtp.MiniOutcome{OK: true, Value: []byte(value)}
		}
	}
	for i, item := range items {
		if !result.OK || !item.Op.Writes() {
			continue
		}
		name, outcome := item.Table+string(item.Key), &result.Items[i]
		switch outcome.OK = true; item.Op {
		case libtp.MiniPut:
			m.records[name] = string(item.Value)
		case libtp.MiniDelete:
			delete(m.records, name)
		case libtp.MiniAdd:
			outcome.Sum = int64(binary.LittleEndian.Uint64([]byte(m.records[name]+miniField(0)))) + item.Delta
			m.records[name] = miniField(outcome.Sum)
		default:
			m.appended++
			outcome.Number = m.appended
		}
	}
	return result
}

func TestMinitransactionsAgreeWithAModel(t *testing.T) {
	t.Parallel()
	env, model := miniEnv(t), &miniModel{records: map[string]string{}}
	random := rand.New(rand.NewPCG(seeds.Pick(t), 0))
	for range scaled(2000) {
		items := make([]libtp.MiniItem, random.IntN(6))
		for i := range items {
			op := libtp.MiniEqual + libtp.MiniOp(random.IntN(8))
			items[i] = miniItem(op, "ab"[i%2:][:1], "xx"[:random.IntN(3)], miniField(random.Int64N(3)))
			if items[i].Delta = random.Int64N(3) - 1; op == libtp.MiniAppend {
				items[i].Table = "log"
			}
		}
		if got, want := runMini(t, env, items...), model.run(items); !reflect.DeepEqual(got, want) {
			t.Fatalf("%+v\n got %+v\nwant %+v", items, got, want)
		}
	}
}

func TestAnIncrementChangesOnlyItsField(t *testing.T) {
	env := miniEnv(t)
	runMini(t, env, miniItem(libtp.MiniPut, "a", "k", "abc"+miniField(5)+"xyz"), miniAdd("a", "k", 3, -7))
	if got := runMini(t, env, miniItem(libtp.MiniRead, "a", "k", "")).Items[0].Value; string(got) != "abc"+miniField(-2)+"xyz" {
		t.Errorf("the record is %q", got)
	}
}

func TestARefusedMinitransactionLeavesNoWrite(t *testing.T) {
	env := miniEnv(t)
	envtest.Table(t, env, "dups", libtp.BTree(), libtp.Duplicates())
	runMini(t, env, miniAdd("b", "high", 0, math.MaxInt64), miniAdd("b", "low", 0, math.MinInt64),
		miniItem(libtp.MiniPut, "b", "big", string(bytes.Repeat([]byte{1}, libtp.MaxMiniRead/16+1))))
	var greedy []libtp.MiniItem
	for range 16 {
		greedy = append(greedy, miniItem(libtp.MiniRead, "b", "big", ""))
	}
	for _, c := range []struct {
		want  error
		items []libtp.MiniItem
	}{
		{libtp.ErrTooLarge, []libtp.MiniItem{miniAdd("b", "high", 0, 1)}},
		{libtp.ErrTooLarge, []libtp.MiniItem{miniAdd("b", "low", 0, -1)}},
		{libtp.ErrTooLarge, greedy},
		{libtp.ErrInvalid, []libtp.MiniItem{miniAdd("b", "high", 1, 0)}},
		{libtp.ErrInvalid, []libtp.MiniItem{miniAdd("b", "high", -1, 0)}},
		{libtp.ErrInvalid, []libtp.MiniItem{miniAdd("b", "high", math.MaxInt, 0)}},
		{libtp.ErrInvalid, []libtp.MiniItem{miniAdd("dups", "k", 0, 1)}},
		{libtp.ErrInvalid, []libtp.MiniItem{miniItem(libtp.MiniAppend, "b", "", "v")}},
		{libtp.ErrInvalid, []libtp.MiniItem{{Table: "b"}}},
		{libtp.ErrNotFound, []libtp.MiniItem{miniItem(libtp.MiniAbsent, "missing", "k", "")}},
	} {
		items := append(c.items, miniItem(libtp.MiniPut, "a", "k", "v"))
		_, err := env.Mini(t.Context(), items...)
		wantError(t, err, c.want)
		envtest.Update(t, env, func(tx *libtp.Tx) error {
			_, err := tx.Mini(items...)
			wantError(t, err, c.want)
			return nil
		})
		if !runMini(t, env, miniItem(libtp.MiniAbsent, "a", "k", "")).OK {
			t.Fatalf("a write remains after %v", err)
		}
	}
}

func TestMinitransactionsInAnyOrderDoNotDeadlock(t *testing.T) {
	t.Parallel()
	const clients, keys = 8, 4
	env, rounds, seed := miniEnv(t), scaled(300), seeds.Pick(t)
	// All queue at first, each for the key that it would lock first.
	holder := envtest.Begin(t, env)
	var all []libtp.MiniItem
	for k := range keys {
		all = append(all, miniAdd("ab"[k%2:][:1], fmt.Sprint(k), 0, 0))
	}
	_, err := holder.Mini(all...)
	must(t, err)
	together(t, clients+1, func(i int) error {
		if i == clients {
			awaitLockWaits(t, env, clients)
			return holder.Commit()
		}
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		for range rounds {
			var items []libtp.MiniItem
			for _, k := range random.Perm(keys) {
				table, key := all[k].Table, string(all[k].Key)
				items = append(items, miniItem(libtp.MiniPresent, table, key, ""), miniAdd(table, key, 0, 1))
			}
			if _, err := env.Mini(t.Context(), items...); err != nil {
				return err
			}
		}
		return nil
	})
	for _, outcome := range runMini(t, env, all...).Items {
		if outcome.Sum != int64(clients*rounds) {
			t.Errorf("a counter is %d, want %d", outcome.Sum, clients*rounds)
		}
	}
	if n := statsOf(t, env).Locks.Deadlocks; n != 0 {
		t.Errorf("%d deadlocks", n)
	}
}

func TestAMinitransactionSpansEnvironmentsByPrepare(t *testing.T) {
	sites := []*libtp.Env{miniEnv(t), miniEnv(t)}
	for _, site := range sites {
		tx := envtest.Begin(t, site)
		result, err := tx.Mini(miniItem(libtp.MiniAbsent, "a", "k", ""), miniItem(libtp.MiniPut, "a", "k", "v"))
		must(t, err)
		must(t, tx.Prepare("both"))
		if !result.OK || runMini(t, site, miniItem(libtp.MiniPresent, "a", "k", "")).OK {
			t.Fatal("the site votes no, or shows the write too soon")
		}
	}
	for _, site := range sites {
		must(t, site.CommitPrepared(t.Context(), "both"))
		if !runMini(t, site, miniItem(libtp.MiniEqual, "a", "k", "v")).OK {
			t.Error("the write is missing")
		}
	}
}
