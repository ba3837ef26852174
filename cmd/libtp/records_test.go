package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// liveEnv makes an environment that stays open, as a program's would, and is verified at the end.
func liveEnv(t *testing.T, options *libtp.Options) (dir string, env *libtp.Env) {
	t.Helper()
	dir = filepath.Join(t.TempDir(), "db")
	env, err := libtp.Open(dir, options)
	check(t, err)
	t.Cleanup(func() {
		check(t, env.Verify(context.WithoutCancel(t.Context())))
		check(t, env.Close())
	})
	return dir, env
}

func wantOutput(t *testing.T, want string, args ...string) {
	t.Helper()
	if got := succeed(t, "", args...); got != want {
		t.Errorf("libtp %q prints %q, want %q", args, got, want)
	}
}

func wantFailure(t *testing.T, r result, code exitCode, message string) {
	t.Helper()
	if r.code != code || r.out != "" || !strings.Contains(r.err, message) {
		t.Errorf("exit code %d, output %q and message %q; want %d, none and %q", r.code, r.out, r.err, code, message)
	}
}

func TestPutMakesTheEnvironmentAndGetIsExactInAPipe(t *testing.T) {
	t.Parallel()
	dir, value := filepath.Join(t.TempDir(), "new"), "é\x00\x1b[2J\\\n"
	succeed(t, value, "put", dir, "t", "k")
	wantOutput(t, value, "get", dir, "t", "k")
	if r := invoke(t.Context(), streams{outTerminal: true}, "get", dir, "t", "k"); r.out != `é\00\1b[2J\\\0a`+"\n" {
		t.Errorf("a terminal gets %q", r.out)
	}
}

func TestRecordCommands(t *testing.T) {
	t.Parallel()
	for _, unprotected := range []bool{false, true} {
		dir, _ := liveEnv(t, &libtp.Options{Unprotected: unprotected})
		succeed(t, "", "put", dir, "t", "--hex", "00FF", "61")
		wantOutput(t, `{"key_base64":"AP8=","value":"a"}`+"\n", "get", dir, "t", "-e", `\00\ff`, "--json")
		succeed(t, "piped", "put", dir, "t", "a", "-")
		succeed(t, "piped", "put", dir, "t", "--", "b", "-")
		wantFailure(t, tool(t, "", "put", dir, "t", "a", "x", "-n"), exitFailed, "the key is in")
		wantFailure(t, tool(t, "", "put", dir, "t", "a", "x", "-t", "hash"), exitFailed, "exists as")
		wantOutput(t, "a\tpiped\nb\t-\n", "scan", dir, "t", "--from", "a")
		succeed(t, "", "del", dir, "t", "a")
		wantFailure(t, tool(t, "", "del", dir, "t", "a"), exitNotFound, `no key "a"`)
		succeed(t, "", "del", dir, "t", "a", "--force")
		wantFailure(t, tool(t, "", "get", dir, "t", "a"), exitNotFound, `no key "a"`)

		wantOutput(t, "1\n", "put", dir, "r", "+", "x", "-t", "recno", "--length", "2", "--pad", ".")
		wantOutput(t, "x.", "get", dir, "r", "1")
		wantFailure(t, tool(t, "", "get", dir, "r", "x"), exitUsage, "record number")

		for _, value := range []string{"z", "y", "x"} {
			succeed(t, "", "put", dir, "d", "k", value, "--duplicates", "unsorted")
		}
		succeed(t, "", "del", dir, "d", "k", "y")
		wantOutput(t, "z\nx\n", "get", dir, "d", "k", "--all")
		succeed(t, "", "drop", dir, "t")
		wantOutput(t, "d\nr\n", "tables", dir)
		wantOutput(t, `[{"name":"d","type":"btree","duplicates":"unsorted","indexes":[]},`+
			`{"name":"r","type":"recno","length":2,"pad":"0x2e","indexes":[]}]`+"\n", "tables", dir, "--json")
	}
}

func TestScanKeepsToItsRange(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	for _, kind := range []string{"btree", "hash"} {
		succeed(t, "a\n\nb\n\nba\n\nbb\n\nc\n\n\\ff\\ff\n\n", "load", dir, "-T", "-t", kind, "--table", kind)
	}
	for flags, want := range map[string]string{
		"--prefix b": "b ba bb", "--prefix b -r": "bb ba b", "--from ba --to c": "ba bb", "--to b0 -r": "b a", `--prefix \ff -r`: `\ff\ff`,
		"--prefix b --from ba --to z -n 1": "ba", `--to \ff\ff\ff -r -n 2`: `\ff\ff c`, "--to=": "", "-n 0": "", "--from z --to a": "", "--to a -r": "",
	} {
		got := succeed(t, "", append([]string{"scan", dir, "btree", "-k", "-e"}, strings.Fields(flags)...)...)
		if got = strings.Join(strings.Fields(got), " "); got != want {
			t.Errorf("%s gives %q, want %q", flags, got, want)
		}
	}
	wantOutput(t, "ba\x00\x00", "scan", dir, "hash", "--prefix", "ba", "-0")
	succeed(t, strings.Repeat("x\n", 11), "load", dir, "-T", "-t", "recno", "--table", "r")
	wantOutput(t, `{"key":10}`+"\n"+`{"key":9}`+"\n", "scan", dir, "r", "--from", "9", "--to", "11", "-rk", "--json")
}

func TestOnlyPutAndLoadCreateADirectory(t *testing.T) {
	t.Parallel()
	parent := t.TempDir()
	dir, other := filepath.Join(parent, "typo"), filepath.Join(parent, "other")
	for _, args := range [][]string{
		{"get", dir, "t", "k"}, {"del", dir, "t", "k"}, {"scan", dir, "t"}, {"tables", dir}, {"drop", dir, "t"}, {"dump", dir, "-o", other},
		{"stat", dir}, {"locks", dir}, {"log", dir}, {"prepared", dir}, {"prepared", dir, "--commit", "x"}, {"verify", dir},
		{"checkpoint", dir}, {"backup", dir, other}, {"compact", dir}, {"salvage", dir, other}, {"load", dir, other},
	} {
		wantFailure(t, tool(t, "", args...), exitNotFound, parent)
	}
	wantFailure(t, tool(t, "not a dump\n", "load", dir), exitFailed, "line 1")
	wantFailure(t, tool(t, "", "load", dir), exitFailed, "--allow-empty")
	wantFailure(t, tool(t, "", "put", dir, "t", "k", "v", "-t", "tree"), exitUsage, "btree, hash or recno")
	if entries, err := os.ReadDir(parent); err != nil || len(entries) > 0 {
		t.Errorf("%v was made, %v", entries, err)
	}
}

func TestAWrongCommandLineSaysWhatIsWrong(t *testing.T) {
	for args, message := range map[string]string{
		"": "Commands:", "gte": "no command", "get d t": "KEY is missing", "tables d t": "unexpected argument", "put d t k -5": "put -- before",
		"dump d -p -T": "both print and text", "load d --max-line 0": "size", "load d --encoding klingon": "not an encoding",
	} {
		wantFailure(t, tool(t, "", strings.Fields(args)...), exitUsage, message)
	}
}

func TestAnIndexStopsWritesUntilItIsDropped(t *testing.T) {
	t.Parallel()
	dir, env := liveEnv(t, nil)
	table, err := env.Table(t.Context(), "t", libtp.BTree())
	check(t, err)
	_, err = env.Index(t.Context(), table, "by-value", func(_, value []byte) [][]byte { return [][]byte{value} })
	check(t, err)
	wantFailure(t, tool(t, "", "put", dir, "t", "k", "v"), exitFailed, "libtp drop DIR TABLE --index")
	wantFailure(t, tool(t, "k\nv\n", "load", dir, "-T", "--table", "t"), exitFailed, `index "by-value"`)
	wantFailure(t, tool(t, "", "drop", dir, "t", "--index="), exitNotFound, "index")
	wantOutput(t, "TABLE  TYPE   INDEXES\nt      btree  by-value\n", "tables", dir, "-l")
	succeed(t, "", "drop", dir, "t", "--index", "by-value")
	succeed(t, "", "put", dir, "t", "k", "v")
}

type failingWriter syscall.Errno

func (w failingWriter) Write([]byte) (int, error) {
	return 0, &os.PathError{Op: "write", Path: "stdout", Err: syscall.Errno(w)}
}

func TestOutputThatCannotBeWrittenIsAFailure(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	succeed(t, "", "put", dir, "t", "k", "v")
	for _, args := range [][]string{{"get", dir, "t", "k"}, {"scan", dir, "t"}, {"dump", dir}, {"log", dir}, {"tables", dir, "-l"}} {
		for errno, want := range map[syscall.Errno]exitCode{syscall.ENOSPC: exitFailed, syscall.EPIPE: exitBrokenPipe} {
			if got := run(t.Context(), args, streams{out: failingWriter(errno), err: io.Discard}); got != want {
				t.Errorf("%s on %v: exit code %d, want %d", args[0], errno, got, want)
			}
		}
	}
}

// foreign is an access method that the tool lacks.
type foreign struct{ libtp.Method }

func (foreign) Name() string { return "foreign" }

func TestATableOfAProgramsOwnMethodDoesNotHideTheOthers(t *testing.T) {
	t.Parallel()
	method := foreign{libtp.BTree()}
	dir, env := liveEnv(t, &libtp.Options{Methods: []libtp.Method{method}})
	_, err := env.Table(t.Context(), "a", method)
	check(t, err)
	succeed(t, "", "put", dir, "b", "k", "v")
	wantOutput(t, "TABLE  TYPE   INDEXES\na      other  -\nb      btree  -\n", "tables", dir, "--long")
}
