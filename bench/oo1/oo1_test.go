package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/bench/internal/daemon"
	"github.com/libtp/libtp/internal/envtest"
)

func TestMain(m *testing.M) {
	daemon.Main()
	os.Exit(m.Run())
}

func command(ctx context.Context, args ...string) (code int, stdout, stderr string) {
	var out, errs strings.Builder
	code = cli.Program(oo1).Run(ctx, "oo1", args, &out, &errs)
	return code, out.String(), errs.String()
}

func TestASecondRunThroughAServerMeetsTheSameGraph(t *testing.T) {
	dir := t.TempDir()
	var reports [2]report
	for i := range reports {
		code, out, errs := command(t.Context(), "--parts=200", "--runs=1", "--cache=2MiB", "--json", "--dir", dir, fmt.Sprint("--remote=", i == 1))
		if err := json.Unmarshal([]byte(out), &reports[i]); code != 0 || err != nil || errs != "" {
			t.Fatalf("exit %d, %v\n%s%s", code, err, out, errs)
		}
	}
	r := reports[1]
	for _, op := range r.operations() {
		if op.timings.Cold.Millis <= 0 || op.timings.Warm.Millis <= 0 {
			t.Errorf("%s was not timed: %+v", op.name, op.timings)
		}
	}
	if r.Lookup.Cold.Visits != 1000 || r.Forward.Warm.Visits != 3280 || r.Insert.Warm.Visits != 100 ||
		r.Reverse.Warm.Visits != reports[0].Reverse.Warm.Visits {
		t.Errorf("wrong visits: %+v", reports)
	}
	envtest.Open(t, r.Environment, nil)
}

func TestTheTemporaryDirectoryIsRemoved(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	if code, out, errs := command(t.Context(), "--parts=100", "--runs=1", "--cache=2MiB", "--method=hash"); code != 0 || !strings.Contains(out, "3,280") {
		t.Errorf("exit %d\n%s%s", code, out, errs)
	}
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	if code, _, errs := command(interrupted); code != cli.ExitInterrupted {
		t.Errorf("exit %d after an interrupt\n%s", code, errs)
	}
	if left, err := os.ReadDir(tmp); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestBadCommandLinesAreExplained(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "thesis"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for arg, want := range map[string]string{
		"--parts=5": "--parts must", "--runs=0": "--runs must", "--cache=big": "16MiB", "stray": "unexpected",
		"--dir=" + dir: "holds something else",
	} {
		if code, out, errs := command(t.Context(), arg); code == 0 || out != "" || !strings.Contains(errs, want) {
			t.Errorf("%s: exit %d, %q, %q; want %q", arg, code, out, errs, want)
		}
	}
}

func TestAMissingConnectionFailsTheChecks(t *testing.T) {
	db, err := openLocal(t.Context(), t.TempDir(), 2<<20, libtp.BTree())
	if err != nil {
		t.Fatal(err)
	}
	g := &graph{db: db, parts: minParts, random: rand.New(rand.NewPCG(1, 1))}
	if err := g.load(t.Context(), io.Discard); err != nil {
		t.Fatal(err)
	}
	err = db.update(t.Context(), func(tx transaction) error {
		for part := range g.parts {
			if err := tx.delete(fromIndex, indexKey(part, fanout*part+1)); err != nil {
				return err
			}
		}
		if _, err := g.forward(tx); err == nil || !strings.Contains(err.Error(), "255 visits") {
			t.Errorf("the traversal of two connections in three: %v", err)
		}
		if err := g.census(tx); err == nil {
			t.Error("the census passed")
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
	if err := db.close(); err != nil {
		t.Error(err)
	}
}

func TestNineConnectionsInTenAreNear(t *testing.T) {
	g := &graph{parts: 20_000, random: rand.New(rand.NewPCG(1, 1))}
	near := 0
	for part := range g.parts {
		to := g.target(part)
		if to >= g.parts {
			t.Fatalf("part %d is connected to %d", part, to)
		}
		if max(to, part)-min(to, part) <= 100 {
			near++
		}
	}
	if near < 17_700 || near > 18_300 {
		t.Errorf("%d of %d connections are near", near, g.parts)
	}
}
