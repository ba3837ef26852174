package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/bench/internal/daemon"
	"github.com/libtp/libtp/internal/envtest"
)

// TestMain lets the test binary serve as a worker or a server.
func TestMain(m *testing.M) {
	daemon.Main()
	if os.Getenv(workerVariable) != "" {
		// Not os.Exit, which under the race detector sleeps for a second.
		syscall.Exit(cli.Program(work).Run(context.Background(), "worker", nil, os.Stdout, os.Stderr))
	}
	os.Exit(m.Run())
}

// command runs the program on a small bank, unless the arguments say otherwise.
func command(ctx context.Context, args string) (code int, stdout, stderr string) {
	var out, errs strings.Builder
	all := strings.Fields("--accounts=500 --clients=4 --cache=4MiB --duration=50ms " + args)
	code = cli.Program(tpcb).Run(ctx, "tpcb", all, &out, &errs)
	return code, out.String(), errs.String()
}

func mustRun(t *testing.T, args string) (r report) {
	t.Helper()
	code, out, errs := command(t.Context(), "--json "+args)
	if err := json.Unmarshal([]byte(out), &r); code != 0 || err != nil || errs != "" || !r.Balanced {
		t.Fatalf("exit %d, %v\n%s%s", code, err, out, errs)
	}
	return r
}

func TestEveryModeBalancesTheBooksInOneDirectory(t *testing.T) {
	dir, regions := t.TempDir(), t.TempDir()
	profile := filepath.Join(t.TempDir(), "cpu")
	var last report
	for _, args := range []string{
		"--mode=notp", "--mode=flock --procs=2", "--mode=fsync", "--mode=fsync --procs=2",
		"--mode=readonly", "--mode=nosync --scan --sync-region=10ms",
		"--isolation=optimistic --cpuprofile=" + profile, "--isolation=snapshot --scan",
		"--mode=shell", "--mode=server --procs=2 --scan",
		"--mode=libtp --procs=2 --sync-region=10ms --region-dir=" + regions,
	} {
		t.Log(args)
		last = mustRun(t, args+" --dir="+dir)
		want := last.Commits
		if last.Mode == "readonly" {
			want = 0
		}
		if last.Commits == 0 || last.HistoryAdded != want || last.TPS <= 0 || last.P50 <= 0 || last.P50 > last.P99 || last.P99 > last.Max {
			t.Errorf("the figures make no sense: %+v", last)
		}
	}
	if info, err := os.Stat(profile); err != nil || info.Size() == 0 {
		t.Errorf("no profile: %v", err)
	}
	if left, err := os.ReadDir(regions); err != nil || len(left) > 0 {
		t.Errorf("left in the region's directory: %v, %v", left, err)
	}
	envtest.Open(t, last.Environment, nil)
}

func TestTheBooksBalanceThroughKills(t *testing.T) {
	for _, mode := range []string{"libtp", "nosync"} {
		var r report
		// On a busy machine a short run can end before its first kill.
		for ms := 400; r.Kills == nil || r.Count == 0; ms *= 2 {
			if ms > 10_000 {
				t.Fatalf("no worker was killed: %+v", r)
			}
			r = mustRun(t, fmt.Sprintf("--mode=%s --procs=2 --kill-every=50ms --duration=%dms --dir=%s", mode, ms, t.TempDir()))
		}
		if r.HistoryAdded != r.Commits+r.InFlightCommitted || r.InFlightCommitted > r.InFlight {
			t.Errorf("the figures make no sense: %+v, %+v", r, r.Kills)
		}
		envtest.Open(t, r.Environment, nil)
	}
}

func TestTheTemporaryDirectoryIsRemoved(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	code, out, errs := command(t.Context(), "")
	for _, want := range []string{"tps", "p99", "commits per sync", "lock waits", "deadlocks", "balanced"} {
		if code != 0 || !strings.Contains(out, want) {
			t.Fatalf("exit %d, or no %q in\n%s%s", code, want, out, errs)
		}
	}
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	if code, _, errs := command(interrupted, ""); code != cli.ExitInterrupted {
		t.Errorf("exit %d after an interrupt\n%s", code, errs)
	}
	if left, err := os.ReadDir(tmp); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestBadFlagsAreExplained(t *testing.T) {
	for args, want := range map[string]string{
		"--mode=fast": "libtp, nosync", "--isolation=none": "locking, optimistic", "--cache=big": "16MiB",
		"--accounts=0": "--accounts must", "--clients=0": "--clients must", "--procs=0": "--procs must",
		"--procs=5": "at least as many", "--duration=0s": "--duration must", "--kill-every=1s": "--procs 2",
		"--mode=notp --procs=2": "--mode flock", "--mode=flock --scan": "no transactions",
		"--mode=server --isolation=snapshot": "always take locks", "--speed=11": "unknown flag", "stray": "unexpected argument",
	} {
		if code, out, errs := command(t.Context(), args); code != cli.ExitUsage || out != "" || !strings.Contains(errs, want) {
			t.Errorf("%s: exit %d, %q, %q; want %q", args, code, out, errs, want)
		}
	}
	if code, out, _ := command(t.Context(), "--help"); code != 0 || !strings.Contains(out, "Examples:") {
		t.Errorf("--help: exit %d\n%s", code, out)
	}
}

func TestADirectoryThatHoldsSomethingElseIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "thesis"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if code, _, errs := command(t.Context(), "--dir="+dir); code != cli.ExitFailed || !strings.Contains(errs, "holds something else") {
		t.Errorf("exit %d\n%s", code, errs)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) != 1 || left[0].Name() != "thesis" {
		t.Errorf("the directory holds %v, %v", left, err)
	}
}
