package server_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/client"
	"github.com/libtp/libtp/server"
)

func certificates(t *testing.T) (serving, trusting *tls.Config) {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	leaf, err := x509.ParseCertificate(der)
	must(t, err)
	trusting = &tls.Config{RootCAs: x509.NewCertPool()}
	trusting.RootCAs.AddCert(leaf)
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}, trusting
}

// overBoth runs a test without TLS and with it.
func overBoth(t *testing.T, opts server.Options, test func(t *testing.T, f *fixture, dial func() *wire)) {
	t.Parallel()
	t.Run("plain", func(t *testing.T) {
		t.Parallel()
		f := start(t, &opts)
		test(t, f, f.dial)
	})
	t.Run("tls", func(t *testing.T) {
		t.Parallel()
		opts := opts
		var trusting *tls.Config
		opts.TLS, trusting = certificates(t)
		f := start(t, &opts)
		test(t, f, func() *wire {
			c, err := tls.Dial("tcp", f.address, trusting)
			must(t, err)
			return newWire(t, c)
		})
	})
}

func TestADroppedConnectionRollsBackEvenWhileItWaits(t *testing.T) {
	overBoth(t, server.Options{IdleTimeout: -1}, func(t *testing.T, f *fixture, dial func() *wire) {
		holder, waiter, other := dial(), dial(), dial()
		holder.play("TP.BEGIN => OK\nTP.PUT t held 1 => OK")
		waiter.play("TP.BEGIN => OK\nTP.PUT t mine 1 => OK")
		waiter.send("TP.PUT t held 2\n")
		f.await("lock_waits_total 1")
		waiter.send(strings.Repeat("PING\n", 20_000) + "TP.COMMIT\nTP.PUT t late 1\n")
		must(t, waiter.Close())
		other.play("TP.GETFORUPDATE t mine => nil")
		must(t, holder.Close())
		other.play("TP.GETFORUPDATE t held => nil")
		f.await("server_connections 1")
		other.play("TP.SCAN t => [nil []]")
	})
}

func TestRequestsThatArriveDuringAWaitAreKept(t *testing.T) {
	overBoth(t, server.Options{}, func(t *testing.T, f *fixture, dial func() *wire) {
		holder, waiter := dial(), dial()
		holder.play("TP.BEGIN => OK\nTP.PUT t k 1 => OK")
		waiter.send("TP.GETFORUPDATE t k\n")
		f.await("lock_waits_total 1")
		// With so small a buffer, the sending ends only if the server reads ahead.
		raw := waiter.Conn
		if secure, ok := raw.(*tls.Conn); ok {
			raw = secure.NetConn()
		}
		must(t, raw.(*net.TCPConn).SetWriteBuffer(32<<10))
		const requests = 700
		for i := range requests {
			waiter.send(fmt.Sprintf("ECHO %01000d\n", i))
		}
		holder.play("TP.COMMIT => OK")
		waiter.expect("1")
		for i := range requests {
			waiter.expect(fmt.Sprintf("%01000d", i))
		}
	})
}

func TestAnIdleTransactionTimesOut(t *testing.T) {
	overBoth(t, server.Options{IdleTimeout: 30 * time.Millisecond}, func(_ *testing.T, _ *fixture, dial func() *wire) {
		idler, other := dial(), dial()
		idler.play("TP.BEGIN => OK\nTP.PUT t k 1 => OK")
		idler.send("TP.PUT t") // half a request does not count, and is not lost
		other.play("TP.GETFORUPDATE t k => nil")
		idler.play("l 1 => -IDLE\nTP.PUT t m 1 => -ABORTED\nTP.COMMIT => -IDLE\nTP.SCAN t => [nil []]")
	})
}

func TestNothingRunsWithoutThePassword(t *testing.T) {
	overBoth(t, server.Options{Password: "sesame"}, func(_ *testing.T, _ *fixture, dial func() *wire) {
		large := "TP.PUT t large " + strings.Repeat("x", 5000)
		w := dial()
		w.play(`
			TP.PUT t k 1 => -NOAUTH
			TP.STATS => -NOAUTH
			HELLO 2 => -NOAUTH
			TP.BEGIN => -NOAUTH
			AUTH sesame => OK
			TP.PUT t k 1 => -ABORTED
			TP.ROLLBACK => OK
			TP.GET t k => nil
			` + large + ` => OK`)
		for request, reply := range map[string]string{
			"AUTH sesam": "-WRONGPASS", `AUTH ""`: "-WRONGPASS", "HELLO 2 AUTH root sesame": "-WRONGPASS",
			large: "-TOOLARGE", "*1\r\n$5000": "-TOOLARGE",
		} {
			w := dial()
			w.send(request + "\r\nAUTH sesame\r\n")
			w.expect(reply)
			w.expectClosed()
		}
	})
}

func TestAStrangerMayNotStay(t *testing.T) {
	t.Parallel()
	serving, _ := certificates(t)
	w := start(t, &server.Options{Password: "sesame", LoginTimeout: time.Millisecond}).dial()
	w.expect("-NOAUTH")
	w.expectClosed()
	start(t, &server.Options{TLS: serving, LoginTimeout: time.Millisecond}).dial().expectClosed()
}

func TestTheClientChecksTheCertificateAndThePassword(t *testing.T) {
	t.Parallel()
	serving, trusting := certificates(t)
	_, mistrusting := certificates(t)
	f := start(t, &server.Options{TLS: serving, Password: "sesame"})
	for password, want := range map[string]error{"": client.ErrNoPassword, "x": client.ErrWrongPassword, "sesame": nil} {
		c, err := client.Dial(t.Context(), f.address, &client.Options{TLS: trusting, Password: password})
		if !errors.Is(err, want) {
			t.Errorf("password %q: %v", password, err)
		} else if err == nil {
			must(t, c.Close())
		}
	}
	_, err := client.Dial(t.Context(), f.address, &client.Options{TLS: mistrusting, Password: "sesame"})
	if !errors.As(err, new(*tls.CertificateVerificationError)) {
		t.Errorf("with another authority: %v", err)
	}
}

func TestAWebPageCannotPostCommands(t *testing.T) {
	t.Parallel()
	f := start(t, nil)
	w := f.dial()
	w.send("POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\n\r\nTP.PUT t k v\r\n")
	w.expectClosed()
	f.dial().play("TP.GET t k => nil")
}

func TestLimitsGiveARefusal(t *testing.T) {
	t.Parallel()
	f := start(t, &server.Options{MaxConnections: 2, MaxRequest: 1000})
	first, second := f.dial(), f.dial()
	first.play("TP.BEGIN => OK\nTP.PUT t k v => OK")
	second.play("PING => PONG")
	third := f.dial()
	third.play("TP.PUT t l v => -BUSY")
	third.expectClosed()

	first.play("*99999999 => -TOOLARGE")
	first.expectClosed()
	f.await("server_connections 1")
	f.dial().play("TP.GETFORUPDATE t k => nil")
	second.send("*1\r\n$1000\r\n")
	second.expect("-TOOLARGE")
}

func TestAPipelineMayBeWrittenWholeBeforeItIsRead(t *testing.T) {
	overBoth(t, server.Options{MaxUnread: 64 << 20}, func(_ *testing.T, _ *fixture, dial func() *wire) {
		const requests = 400 // in all, more than the kernel buffers
		w, padding := dial(), strings.Repeat("x", 60_000)
		for i := range requests {
			w.send(fmt.Sprintf("*2\r\n$4\r\nECHO\r\n$60003\r\n%03d%s\r\n", i, padding))
		}
		for i := range requests {
			w.expect(fmt.Sprintf("%03d%s", i, padding))
		}
	})
}

func TestAClientThatDoesNotReadIsDropped(t *testing.T) {
	t.Parallel()
	f := start(t, &server.Options{MaxUnread: 100_000, IdleTimeout: -1})
	deaf, reader, value := f.dial(), f.dial(), strings.Repeat("x", 60_000)
	deaf.play("TP.PUT t big " + value + " => OK\nTP.BEGIN => OK\nTP.PUT t k v => OK")
	deaf.send(strings.Repeat("TP.GET t big\n", 1000))
	reader.play("TP.GETFORUPDATE t k => nil")
	f.await("server_connections_expelled_total 1")
	// One that does read may ask for any amount.
	reader.send(strings.Repeat("TP.GET t big\n", 200))
	for range 200 {
		reader.expect(value)
	}
}

func TestDataStaysOutOfLogsAndCannotForgeAReply(t *testing.T) {
	t.Parallel()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	f := start(t, &server.Options{Password: "sesame", Logger: slog.New(slog.NewTextHandler(log, nil))})
	w := f.dial()
	w.play(`
		AUTH sesame => OK
		TP.GET "secret\r\n+OK" k => -NOTFOUND
		"secret\r\n+OK" => -ERR
		TP.PUT t secret "secret => -PROTOCOL`)
	w.expectClosed()
	f.dial().play("AUTH secret => -WRONGPASS")
	text, err := os.ReadFile(log.Name())
	must(t, errors.Join(err, log.Close()))
	if strings.Count(string(text), "\n") != 2 || strings.Contains(string(text), "secret") || strings.Contains(string(text), "sesame") {
		t.Errorf("the log is\n%s", text)
	}
}

func TestShutdownLetsTransactionsFinish(t *testing.T) {
	overBoth(t, server.Options{}, func(t *testing.T, f *fixture, dial func() *wire) {
		idle, busy := dial(), dial()
		idle.play("PING => PONG")
		busy.play("TP.BEGIN => OK\nTP.PUT t a 1 => OK")
		done := make(chan error)
		go func() { done <- f.server.Shutdown(t.Context()) }()
		idle.expect("-SHUTDOWN")
		busy.play("TP.PUT t b 1 => OK\nTP.COMMIT => OK\nTP.PUT t c 1 => -SHUTDOWN")
		must(t, <-done)
		result, err := f.env.Mini(t.Context(), libtp.MiniItem{Op: libtp.MiniPresent, Table: "t", Key: []byte("b")},
			libtp.MiniItem{Op: libtp.MiniAbsent, Table: "t", Key: []byte("c")})
		if err != nil || !result.OK {
			t.Errorf("%+v, %v", result, err)
		}
	})
}

func TestShutdownRollsBackThoseThatDoNotFinish(t *testing.T) {
	t.Parallel()
	f := start(t, nil)
	holder, waiter := f.dial(), f.dial()
	holder.play("TP.BEGIN => OK\nTP.PUT t k 1 => OK")
	waiter.send("TP.BEGIN\nTP.PUT t k 2\n")
	f.await("lock_waits_total 1")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := f.server.Shutdown(ctx); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
	holder.expectClosed()
	f.await("transactions_writing 0")
}

// A pretender claims an address beyond loopback, and is bound to none.
type pretender struct{ net.Listener }

var errAccepting = errors.New("it was allowed to accept")

func (pretender) Addr() net.Addr            { return &net.TCPAddr{IP: net.IPv4zero, Port: 1} }
func (pretender) Accept() (net.Conn, error) { return nil, errAccepting }
func (pretender) Close() error              { return nil }

func TestListeningBeyondLoopbackNeedsAPasswordAndTLS(t *testing.T) {
	t.Parallel()
	env, secure := start(t, nil).env, new(tls.Config)
	for opts, want := range map[*server.Options]error{
		nil: libtp.ErrInvalid, {Password: "x"}: libtp.ErrInvalid, {TLS: secure}: libtp.ErrInvalid,
		{Password: "x", TLS: secure}: errAccepting, {Insecure: true}: errAccepting,
	} {
		s, err := server.New(env, opts)
		must(t, err)
		if err := s.Serve(pretender{}); !errors.Is(err, want) {
			t.Fatalf("%+v: %v", opts, err)
		}
	}
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0", "unix:", "unix:@abstract"} {
		if _, err := server.Listen(address, nil); !errors.Is(err, libtp.ErrInvalid) {
			t.Fatalf("%s: %v", address, err)
		}
	}
}

func TestAUnixSocketIsItsOwnersAndReplacesOnlyADeadOne(t *testing.T) {
	path := socketPath(t)
	must(t, os.WriteFile(path, nil, 0o600))
	if _, err := server.Listen("unix:"+path, nil); err == nil {
		t.Fatal("a file was replaced")
	}
	must(t, os.Remove(path))
	for _, mode := range [][2]fs.FileMode{{0, 0o600}, {0o660, 0o660}} {
		l, err := server.Listen("unix:"+path, &server.Options{SocketMode: mode[0]})
		must(t, err)
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != mode[1] {
			t.Errorf("%v, %v", info, err)
		}
		if _, err := server.Listen("unix:"+path, nil); err == nil {
			t.Error("a live socket was replaced")
		}
		if mode[0] == 0 {
			l.(*net.UnixListener).SetUnlinkOnClose(false)
		}
		must(t, l.Close())
	}
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is left behind: %v", err)
	}
}

func TestServeRefusesANilListener(t *testing.T) {
	s, err := server.New(start(t, nil).env, nil)
	if err == nil {
		err = s.Serve(nil)
	}
	if !errors.Is(err, libtp.ErrInvalid) {
		t.Errorf("got %v", err)
	}
}
