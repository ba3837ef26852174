package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/libtp/libtp/bench/internal/workdir"
)

// A lab runs jobs, one at a time. Each TPC-B database is loaded once, into loaded. The jobs of
// one repeat share a copy of it in scratch.
type lab struct {
	cfg                  *config
	bin, loaded, scratch string
	log                  *log.Logger
	out                  *os.File
	results              results
}

// measure goes on after a job fails, and returns the results of the others.
func measure(ctx context.Context, cfg *config, stderr io.Writer) (_ results, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	dir, err := workdir.Claim("peers", cfg.dir)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, dir.Release()) }()
	l := &lab{
		cfg: cfg, bin: filepath.Dir(self), log: log.New(stderr, "", 0),
		loaded: filepath.Join(dir.Path, "loaded"), scratch: filepath.Join(dir.Path, "scratch"),
	}
	if l.out, err = os.OpenFile(cfg.out, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666); err != nil {
		return nil, fmt.Errorf("--out: %w", err)
	}
	defer func() { err = errors.Join(err, l.out.Close(), os.RemoveAll(l.scratch)) }()

	// libtp is what changes between runs, so it is always loaded anew.
	err = os.RemoveAll(filepath.Join(l.loaded, libtp))
	start := time.Now()
	for repeat := 1; repeat <= cfg.repeats; repeat++ {
		jobs := cfg.plan()
		if repeat > 1 && !cfg.all {
			jobs = slices.DeleteFunc(jobs, l.results.outOfTheRace)
		}
		if failure := errors.Join(os.RemoveAll(l.scratch), os.Mkdir(l.scratch, 0o777)); failure != nil {
			return l.results, errors.Join(err, failure)
		}
		for i, j := range jobs {
			outcome, failure := l.run(ctx, j, repeat)
			if ctx.Err() != nil {
				return l.results, ctx.Err()
			}
			if failure != nil {
				outcome, err = "FAILED", errors.Join(err, fmt.Errorf("%s, %v: %w", j.Engine, j.work, failure))
			}
			l.log.Printf("%4.0f s  repeat %d/%d  %3d/%d  %-13s  %v: %s", time.Since(start).Seconds(), repeat, cfg.repeats, i+1, len(jobs), j.Engine, j.work, outcome)
		}
	}
	return l.results, err
}

// run runs a job, records its results, and returns the gist of them.
func (l *lab) run(ctx context.Context, j job, repeat int) (gist string, err error) {
	dir := filepath.Join(l.scratch, "new")
	defer func() { err = errors.Join(err, os.RemoveAll(filepath.Join(l.scratch, "new"))) }()
	var cmd *exec.Cmd
	switch {
	case j.Engine == allLimits:
		cmd = exec.CommandContext(ctx, filepath.Join(l.bin, "limits"), dir)
	case j.Engine == logLimits:
		cmd = exec.CommandContext(ctx, filepath.Join(l.bin, "limits"), dir, "log")
	case j.Clients == 0:
		cmd = l.command(ctx, j, dir, j.Workload)
	default:
		if dir, err = l.bank(ctx, j); err != nil {
			return "", err
		}
		sync := "nosync"
		if j.Sync {
			sync = "sync"
		}
		cmd = l.command(ctx, j, dir, j.Workload, strconv.Itoa(j.Clients), sync, fmt.Sprint(l.cfg.seconds))
	}
	output, err := l.execute(cmd)
	if err != nil {
		return "", errors.Join(err, os.RemoveAll(dir)) // later jobs get a new copy
	}
	peak := cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss >> 10
	for line := range bytes.Lines(output) {
		line = fmt.Appendf(nil, `{"repeat":%d,"scale":%q,"shrink":%d,"peak_rss_mib":%d,%s`, repeat, j.Scale, l.cfg.shrink, peak, line[1:])
		var r result
		if err := json.Unmarshal(line, &r); err != nil {
			return "", err
		}
		if _, err := l.out.Write(line); err != nil {
			return "", err
		}
		l.results, gist = append(l.results, r), r.gist()
	}
	return gist, nil
}

func (l *lab) command(ctx context.Context, j job, dir string, args ...string) *exec.Cmd {
	program := familyOf(j.Engine)
	if !slices.Contains([]string{"bdb", "lmdb", "sqlite"}, program) {
		program = "kv"
	}
	cmd := exec.CommandContext(ctx, filepath.Join(l.bin, program), append([]string{j.Engine, dir}, args...)...)
	s := l.cfg.sizes(j.work)
	cmd.Env = os.Environ()
	for name, n := range map[string]int{"ACCOUNTS": s.accounts, "PARTS": s.parts, "PAIRS": s.pairs, "CACHE": s.cache} {
		cmd.Env = append(cmd.Env, fmt.Sprintf("PEERS_%s=%d", name, n))
	}
	return cmd
}

// execute first syncs the file system, so that no job pays for another's writes.
func (l *lab) execute(cmd *exec.Cmd) ([]byte, error) {
	if err := syncFileSystem(l.scratch); err != nil {
		return nil, err
	}
	var complaint strings.Builder
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%w: %s", err, strings.TrimSpace(complaint.String()))
	}
	return output, nil
}

func syncFileSystem(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(int(f.Fd())), f.Close())
}

// bank returns this repeat's TPC-B database for a job.
func (l *lab) bank(ctx context.Context, j job) (string, error) {
	// Only Berkeley DB's variants differ in what they store.
	if j.Engine != "bdb-queue" {
		j.Engine = familyOf(j.Engine)
	}
	s := l.cfg.sizes(j.work)
	dir := filepath.Join(l.scratch, fmt.Sprintf("%s-%d-%d", j.Engine, s.accounts, s.cache))
	if exists(dir) {
		return dir, nil
	}
	master := filepath.Join(l.loaded, j.Engine, strconv.Itoa(s.accounts))
	if !exists(master) {
		// Only a database that is whole gets its lasting name.
		if _, err := l.execute(l.command(ctx, j, dir, "init")); err != nil {
			return "", errors.Join(fmt.Errorf("loading: %w", err), os.RemoveAll(dir))
		}
		if err := errors.Join(removeRegions(dir), os.MkdirAll(filepath.Dir(master), 0o777)); err != nil {
			return "", err
		}
		if err := os.Rename(dir, master); err != nil {
			return "", err
		}
	}
	return dir, copyDatabase(master, dir)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// removeRegions removes Berkeley DB's shared memory, which would fix the size of its cache.
func removeRegions(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "__db.") {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

func copyDatabase(from, to string) error {
	entries, err := os.ReadDir(from)
	if err == nil {
		err = os.Mkdir(to, 0o777)
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		err = copyFile(filepath.Join(from, entries[i].Name()), filepath.Join(to, entries[i].Name()))
	}
	return err
}

// copyFile writes a page at a time, as the engines do. After larger writes the kernel caches a
// file in larger pieces, and every later sync of one page costs several times more.
func copyFile(from, to string) (err error) {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	target, err := os.Create(to)
	if err != nil {
		return err
	}
	// The wrappers hide the files' own ways of copying.
	_, err = io.CopyBuffer(struct{ io.Writer }{target}, struct{ io.Reader }{source}, make([]byte, 4096))
	return errors.Join(err, target.Close())
}
