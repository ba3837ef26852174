package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp/examples/internal/exampletest"
	"github.com/libtp/libtp/internal/envtest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Every third job sends SIGKILL the first time that it runs, to the worker that runs it.
func TestEveryJobIsDoneThoughWorkersAreKilled(t *testing.T) {
	const jobs, workers = 9, 3
	dir, marks := filepath.Join(t.TempDir(), "queue"), t.TempDir()
	for n := 1; n <= jobs; n++ {
		script := fmt.Sprintf("echo %d", n)
		if n%3 == 0 {
			script = fmt.Sprintf(`if mkdir "$0/%d" 2>/dev/null; then kill -9 $PPID; fi; echo %[1]d`, n)
		}
		must(t, exampletest.Program(t, "add", dir, "--", "sh", "-c", script, marks).Run())
	}
	var kills atomic.Int64
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			for {
				cmd := exampletest.Program(t, "work", dir, "--lease", "200ms", "--drain")
				if err := cmd.Run(); cmd.ProcessState == nil || cmd.ProcessState.Exited() {
					if err != nil {
						t.Error(err)
					}
					return
				}
				kills.Add(1)
			}
		})
	}
	running.Wait()

	out, err := exampletest.Program(t, "list", dir).Output()
	must(t, err)
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	if len(lines) != jobs || kills.Load() != jobs/3 {
		t.Fatalf("after %d kills the jobs are\n%s", kills.Load(), out)
	}
	for i, line := range lines {
		n := i + 1
		if !strings.HasPrefix(line, fmt.Sprintf("%d\tdone \"%[1]d\\n\"", n)) || n%3 == 0 && strings.Contains(line, "attempts: 1\t") {
			t.Errorf("job %s", line)
		}
	}
	envtest.Open(t, dir, nil) // which ends with Verify
}

func TestTheFirstResultStands(t *testing.T) {
	ctx := t.Context()
	q, err := openQueue(ctx, envtest.New(t, nil))
	must(t, err)
	id, err := q.add(ctx, []string{"true"})
	must(t, err)
	must(t, q.finish(ctx, id, Result{Failure: "first"}))
	must(t, q.finish(ctx, id, Result{Failure: "second"}))
	if jobs, err := q.all(ctx); err != nil || jobs[0].Result.Failure != "first" {
		t.Errorf("the jobs are %+v, %v", jobs, err)
	}
}
