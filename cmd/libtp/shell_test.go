package main

import (
	"bufio"
	"io"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

// inBothShells runs a test on a directory, and through a server on one.
func inBothShells(t *testing.T, test func(t *testing.T, env *libtp.Env, args []string)) {
	for _, way := range []string{"local", "remote"} {
		t.Run(way, func(t *testing.T) {
			dir := t.TempDir()
			env, args := envtest.Open(t, dir, nil), []string{"shell", dir}
			if way == "remote" {
				_, address := startServing(t, dir)
				args = []string{"shell", "--connect", address}
			}
			test(t, env, args)
		})
	}
}

func TestAScriptPrintsRepliesAndStopsAtItsFirstError(t *testing.T) {
	inBothShells(t, func(t *testing.T, _ *libtp.Env, args []string) {
		const script = `# a comment
create t
TP.PUT t 'a b' "\x1b[2J"
put t @1 '(nil)'

mini read t missing add t n 0 -2
scan t limit 2
begin
put t k v
insert t k v
commit
put t after v`
		const want = "OK\nOK\nOK\n1\n(nil)\n-2\n" + `"\x00\x00\x00\x00\x00\x00\x00\x01" "(nil)"` + "\n" +
			`"a b" "\x1b[2J"` + "\n(more: cursor 0:6e)\nOK\nOK\n"
		if r := tool(t, script, args...); r.code != exitFailed || r.out != want || !strings.Contains(r.err, "line 10: already exists") {
			t.Errorf("%+v", r)
		}
		if r := tool(t, "begin\nput t k v\n", args...); r.code != exitFailed || !strings.Contains(r.err, "rolled back") {
			t.Errorf("%+v", r)
		}
		if out := succeed(t, "getforupdate t k\nget t after", args...); out != "(nil)\n(nil)\n" {
			t.Errorf("a failed script has left %q", out)
		}
	})
}

func TestAScriptMayBeSavedByAnyEditor(t *testing.T) {
	dir, _ := liveEnv(t, nil)
	succeed(t, "create t", "shell", dir)
	const script = "put t k é\nget t k\n"
	for _, saved := range []string{"\ufeff" + script, asUTF16(t, script), strings.ReplaceAll(script, "\n", "\r")} {
		if r := tool(t, saved, "shell", dir); r.out != "OK\né\n" {
			t.Errorf("%q: %+v", saved, r)
		}
	}
	const legacy = "put t k \xe8\nget t k\n"
	wantFailure(t, tool(t, legacy, "shell", dir), exitFailed, "--encoding")
	if out := succeed(t, legacy, "shell", dir, "--encoding", "windows-1252"); out != "OK\nè\n" {
		t.Errorf("in a code page: %q", out)
	}
}

func asUTF16(t *testing.T, text string) string {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	check(t, err)
	return wide
}

func TestTheTerminalCompletesRecallsAndInterrupts(t *testing.T) {
	inBothShells(t, func(t *testing.T, env *libtp.Env, args []string) {
		table, holder := envtest.Table(t, env, "fruit", libtp.BTree()), envtest.Begin(t, env)
		check(t, table.Put(holder, []byte("held"), nil))
		in, keys := io.Pipe()
		screen, out := io.Pipe()
		defer time.AfterFunc(30*time.Second, func() { _ = screen.Close() }).Stop()
		done := make(chan exitCode, 1)
		go func() {
			done <- run(t.Context(), args, streams{in: in, out: out, err: t.Output(), inTerminal: true, outTerminal: true})
			_ = out.Close()
		}()
		lines := bufio.NewScanner(screen)
		press := func(text, want string) {
			t.Helper()
			_, err := io.WriteString(keys, text)
			check(t, err)
			for !strings.Contains(lines.Text(), want) {
				if !lines.Scan() {
					t.Fatalf("after %q there is no %q", text, want)
				}
			}
		}
		press("mi\tad\tf\tn 0 41\r", "41")
		press("\x1b[A\r", "82")
		press("nonsense\x03help ren\t\r", "rename table name")
		press("ro\t\t", "rollback  rollbackprepared")
		press("\x03begin\rput fruit held x\r", "libtp(tx)> put")
		for stats := (libtp.Stats{}); stats.Locks.Waits == 0; {
			stats, _ = env.Stats(t.Context())
		}
		press("\x03", "Interrupted. The transaction is rolled back.")
		press("commit\r", "(error) NOTX")
		press("\x04", "libtp> ")
		_, err := io.Copy(io.Discard, screen)
		check(t, err)
		if code := <-done; code != exitDone {
			t.Errorf("exit code %d", code)
		}
	})
}
