package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/libtp/libtp"
)

func manyRows(count int) string {
	var rows strings.Builder
	for i := range count {
		fmt.Fprintf(&rows, "key%05d\nvalue%05d%100s\n", i, i, "")
	}
	return rows.String()
}

func parsedOutput[T any](t *testing.T, args ...string) (value T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(succeed(t, "", append(args, "--json")...)), &value))
	return value
}

func TestLookingAfterAnEnvironmentThatIsBeingWritten(t *testing.T) {
	t.Parallel()
	dir, env := liveEnv(t, nil)
	succeed(t, "", "put", dir, "t", "k", "committed")
	table, err := env.Table(t.Context(), "t", libtp.BTree())
	check(t, err)
	tx, err := env.Begin(t.Context())
	check(t, err)
	check(t, table.Put(tx, []byte("k"), []byte("pending")))

	wantOutput(t, "k\ncommitted\n", "dump", dir, "-T")
	if stats := parsedOutput[map[string]map[string]int64](t, "stat", dir); stats["transactions"]["writers"] != 1 {
		t.Errorf("the figures are %v", stats)
	}
	if watched := succeed(t, "", "stat", dir, "--watch", "--interval", "1ms", "--count", "2"); !strings.Contains(watched, "/s\n") {
		t.Errorf("there are no rates in %s", watched)
	}
	if locks := succeed(t, "", "locks", dir); !strings.Contains(locks, `key "k"`) || !strings.Contains(locks, fmt.Sprint(os.Getpid())) {
		t.Errorf("the locks are %s", locks)
	}
	if log := succeed(t, "", "log", dir); !strings.Contains(log, `key "k"`) {
		t.Errorf("the log is %s", log)
	}
	wantFailure(t, tool(t, "", "put", dir, "t", "k", "v", "--lock-timeout", "1ms"), exitFailed, "lock")
	succeed(t, "", "checkpoint", dir)
	backup := filepath.Join(t.TempDir(), "backup")
	succeed(t, "", "backup", dir, backup)
	wantOutput(t, "committed", "get", backup, "t", "k")

	check(t, tx.Prepare("order-1"))
	wantOutput(t, "order-1\n", "prepared", dir)
	succeed(t, "", "prepared", dir, "--commit", "order-1")
	wantFailure(t, tool(t, "", "prepared", dir, "--rollback", "order-1"), exitNotFound, "order-1")
	wantOutput(t, "[]\n", "prepared", dir, "--json")
	wantOutput(t, "pending", "get", dir, "t", "k")
	wantOutput(t, "ok\n", "verify", dir)
}

func TestCompactGivesSpaceBack(t *testing.T) {
	t.Parallel()
	dir, env := liveEnv(t, nil)
	succeed(t, manyRows(4000), "load", dir, "-T")
	check(t, env.Update(t.Context(), func(tx *libtp.Tx) error {
		table, err := tx.OpenTable(defaultTable)
		if err != nil {
			return err
		}
		for key := range table.Range(tx, []byte("key00010"), nil) {
			tx.Doom(table.Delete(tx, key))
		}
		return nil
	}))
	if done := parsedOutput[[]compaction](t, "compact", dir); len(done) != 1 || done[0].After >= done[0].Before {
		t.Errorf("the result is %+v", done)
	}
	if stats := parsedOutput[map[string]map[string]int64](t, "stat", dir, defaultTable); stats["table"]["records"] != 10 {
		t.Errorf("the figures are %v", stats)
	}
}

func TestDamageHasItsOwnExitCodeAndSalvageSavesTheRest(t *testing.T) {
	t.Parallel()
	dir, saved, output := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "last.dump")
	succeed(t, manyRows(500), "load", dir, "-T")
	files, err := filepath.Glob(filepath.Join(dir, "data.*"))
	check(t, err)
	for _, file := range files {
		data, err := os.ReadFile(file)
		check(t, err)
		check(t, os.WriteFile(file, bytes.ReplaceAll(data, []byte("value00250"), []byte("VALUE00250")), 0o600))
	}
	if r := tool(t, "", "verify", dir, "--json"); r.code != exitDamage || !strings.HasPrefix(r.out, `{"ok":false,"damage":"`) {
		t.Errorf("verify gives %+v", r)
	}
	check(t, os.WriteFile(output, []byte("kept"), 0o600))
	wantFailure(t, tool(t, "", "dump", dir, "-o", output), exitDamage, "incomplete")
	if data, err := os.ReadFile(output); string(data) != "kept" {
		t.Errorf("a dump that failed has left %.40q, %v", data, err)
	}
	if r := tool(t, "", "salvage", dir, saved, "--json"); r.code != exitDamage || !strings.Contains(r.out, `"damaged_pages":1`) {
		t.Errorf("salvage gives %+v", r)
	}
	wantOutput(t, "key00499\n", "scan", saved, defaultTable, "-rk", "-n1")
}
