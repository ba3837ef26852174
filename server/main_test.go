package server_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/resp"
	"github.com/libtp/libtp/server"
)

func TestMain(m *testing.M) { proctest.Main(m) }

// patience turns a hang into a failure.
const patience = 30 * time.Second

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// socketPath is short, unlike a path under t.TempDir.
func socketPath(t testing.TB) string {
	dir, err := os.MkdirTemp("", "tp") //nolint:usetesting // See above.
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return filepath.Join(dir, "s")
}

// A fixture is a server on loopback, whose environment has a table "t" and no lock timeout.
type fixture struct {
	t       testing.TB
	env     *libtp.Env
	server  *server.Server
	address string
}

func start(t testing.TB, opts *server.Options) *fixture {
	env := envtest.New(t, &libtp.Options{NoSync: true, LockTimeout: -1, CacheSize: 4 << 20})
	envtest.Table(t, env, "t", libtp.BTree())
	l, err := server.Listen("127.0.0.1:0", opts)
	must(t, err)
	s, err := server.New(env, opts)
	must(t, err)
	served := make(chan error)
	go func() { served <- s.Serve(l) }()
	t.Cleanup(func() {
		_ = s.Shutdown(t.Context()) // which has ended, so nothing is waited for
		must(t, <-served)
	})
	return &fixture{t, env, s, l.Addr().String()}
}

func (f *fixture) port() string { return f.address[strings.LastIndexByte(f.address, ':')+1:] }

// await waits until the metrics have a line.
func (f *fixture) await(line string) {
	f.t.Helper()
	ctx, cancel := context.WithTimeout(f.t.Context(), patience)
	defer cancel()
	for tick := time.Tick(time.Millisecond); ; <-tick {
		var text strings.Builder
		must(f.t, f.server.WriteMetrics(f.t.Context(), &text))
		if strings.Contains(text.String(), "\nlibtp_"+line+"\n") {
			return
		}
		if ctx.Err() != nil {
			f.t.Fatalf("no %q in\n%s", line, &text)
		}
	}
}

// A wire is a bare connection.
type wire struct {
	t testing.TB
	net.Conn
	in *resp.Reader
}

func (f *fixture) dial() *wire {
	c, err := net.Dial("tcp", f.address)
	must(f.t, err)
	return newWire(f.t, c)
}

func newWire(t testing.TB, c net.Conn) *wire {
	must(t, c.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = c.Close() })
	return &wire{t, c, resp.NewReader(c, resp.MaxReply)}
}

func (w *wire) send(text string) {
	w.t.Helper()
	_, err := io.WriteString(w, text)
	must(w.t, err)
}

// reply words the next reply. Of an error it gives the code and RETRY.
func (w *wire) reply() string {
	w.t.Helper()
	v, err := w.in.Value()
	must(w.t, err)
	switch v.Kind {
	case resp.Error:
		code, rest, _ := strings.Cut(string(v.Bytes), " ")
		if strings.HasPrefix(rest, "RETRY ") {
			code += " RETRY"
		}
		return "-" + code
	case resp.Null:
		return "nil"
	case resp.Int:
		return fmt.Sprint(v.N)
	case resp.Array:
		elements := make([]string, v.N)
		for i := range elements {
			elements[i] = w.reply()
		}
		return fmt.Sprint(elements)
	}
	return string(v.Bytes)
}

func (w *wire) expect(want string) {
	w.t.Helper()
	if got := w.reply(); got != want {
		w.t.Fatalf("got %.100q, want %.100q", got, want)
	}
}

// play sends the lines of a script as one pipeline. Each is "request => reply".
func (w *wire) play(script string) {
	w.t.Helper()
	var requests, replies []string
	for line := range strings.Lines(strings.TrimSpace(script)) {
		request, reply, _ := strings.Cut(strings.TrimSpace(line), " => ")
		requests, replies = append(requests, request), append(replies, reply)
	}
	w.send(strings.Join(requests, "\r\n") + "\r\n")
	for i, want := range replies {
		if got := w.reply(); got != want {
			w.t.Fatalf("%s: got %q, want %q", requests[i], got, want)
		}
	}
}

func (w *wire) expectClosed() {
	w.t.Helper()
	if v, err := w.in.Value(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		w.t.Fatalf("the connection is open: %q, %v", v.Bytes, err)
	}
}
