package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp/client"
)

// A served is a running "libtp serve".
type served struct {
	lines *bufio.Scanner
	// stop does what SIGTERM does, and waits for the end.
	stop func() exitCode
}

func startServing(t *testing.T, dir string, flags ...string) (s served, address string) {
	ctx, terminate := context.WithCancel(t.Context())
	out, in := io.Pipe()
	done := make(chan exitCode, 1)
	go func() {
		done <- run(ctx, append([]string{"serve", dir, "--listen", "127.0.0.1:0"}, flags...), streams{out: in, err: t.Output()})
		_ = in.Close()
	}()
	s = served{bufio.NewScanner(out), sync.OnceValue(func() exitCode {
		terminate()
		return <-done
	})}
	t.Cleanup(func() { s.stop() })
	return s, s.address(t, "listening on ")
}

func (s served) address(t *testing.T, label string) string {
	s.lines.Scan()
	address, ok := strings.CutPrefix(s.lines.Text(), label)
	if !ok {
		t.Fatalf("the server says %q", s.lines.Text())
	}
	return address
}

func TestServeDrainsAndLeavesItsData(t *testing.T) {
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "password")
	check(t, os.WriteFile(file, []byte("sesame\n"), 0o600))
	s, address := startServing(t, dir, "--password-file", file, "--metrics", "127.0.0.1:0")
	if r := tool(t, "tables\n", "shell", "--connect", address); r.code != exitFailed || !strings.Contains(r.err, "password") {
		t.Errorf("without the password: %+v", r)
	}
	t.Setenv(passwordVariable, "sesame")
	succeed(t, "create t\n", "shell", "--connect", address)

	response, err := http.Get("http://" + s.address(t, "metrics on ") + "/metrics")
	check(t, err)
	text, err := io.ReadAll(response.Body)
	if check(t, errors.Join(err, response.Body.Close())); !strings.Contains(string(text), "\nlibtp_server_connections_total 2\n") {
		t.Errorf("the metrics are\n%s", text)
	}

	c, err := client.Dial(t.Context(), address, &client.Options{Password: "sesame"})
	check(t, err)
	tx, err := c.Begin(t.Context())
	check(t, err)
	go s.stop()
	for err == nil { // until it has stopped accepting
		_, err = c.Prepared(t.Context())
	}
	check(t, errors.Join(tx.Put("t", []byte("k"), []byte("v")), tx.Commit(), c.Close()))
	if code, value := s.stop(), succeed(t, "get t k\n", "shell", dir); code != exitDone || value != "v\n" {
		t.Errorf("exit code %d, and the value is %q", code, value)
	}

	_, address = startServing(t, dir, "--read-only")
	if r := tool(t, "get t k\ndrop t\n", "shell", "--connect", address); r.out != "v\n" || !strings.Contains(r.err, "line 2: read-only") {
		t.Errorf("read-only: %+v", r)
	}
}

func TestAPasswordFileMayBeSavedByAnyEditor(t *testing.T) {
	file := filepath.Join(t.TempDir(), "password")
	for saved, want := range map[string]string{
		"sésame\r\n": "sésame", "\ufeffsésame": "sésame", asUTF16(t, "sésame\r\n"): "sésame", "\x80\x00 \n": "\x80\x00 ",
	} {
		check(t, os.WriteFile(file, []byte(saved), 0o600))
		if got, err := readPassword(file); got != want || err != nil {
			t.Errorf("%q is read as %q, %v", saved, got, err)
		}
	}
}

func TestServeRefusesUnsafeOrSenselessFlags(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "db")
	t.Setenv(passwordVariable, "sesame")
	ended, cancel := context.WithCancel(t.Context())
	cancel() // so that even a broken guard serves nobody
	for flags, words := range map[string]string{
		"--listen :0": "beyond loopback", "--metrics :0": "--metrics", "--tls-cert x": "--tls-key",
		"--socket-mode 9": "octal", "--max-request 0": "positive",
	} {
		r := invoke(ended, streams{}, append([]string{"serve", dir, "--listen", "127.0.0.1:0"}, strings.Fields(flags)...)...)
		if r.code != exitUsage || !strings.Contains(r.err, words) {
			t.Errorf("%s: %+v", flags, r)
		}
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an environment was made: %v", err)
	}
}
