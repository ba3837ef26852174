package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/resp"
	"github.com/libtp/libtp/server"
)

var serveCommand = command{
	name:    "serve",
	usage:   "DIR",
	summary: "Serve an environment on a socket",
	details: `The protocol is RESP, so any client of Redis can connect, but the commands are libtp's own:
"help" in libtp shell lists them. Other processes may use the environment meanwhile.

Listening beyond loopback needs a password and TLS, or --insecure. The password comes from
--password-file or $` + passwordVariable + `.

Once it is ready, the server prints each address on a line of standard output. SIGTERM or Ctrl-C
lets open transactions finish, and closes the environment.`,
	examples: []string{
		"libtp serve ./db",
		"libtp serve ./db --listen unix:/run/bank.sock --metrics 127.0.0.1:9492",
		"libtp serve ./db --listen :7492 --password-file secret --tls-cert cert.pem --tls-key key.pem",
	},
	define: func(flags *pflag.FlagSet) action {
		s := new(serving)
		o := &s.options
		flags.StringVar(&s.listen, "listen", resp.DefaultAddress, "the `address`: host:port or unix:PATH")
		flags.StringVar(&s.socketMode, "socket-mode", "0600", "the `permissions` of a Unix socket")
		flags.StringVar(&s.passwordFile, "password-file", "", "require the password in this `file`")
		flags.StringVar(&s.certFile, "tls-cert", "", "speak TLS, with the certificate in this PEM `file`")
		flags.StringVar(&s.keyFile, "tls-key", "", "the certificate's private key, in a PEM `file`")
		flags.BoolVar(&o.Insecure, "insecure", false, "listen beyond loopback even without a password or TLS")
		flags.BoolVar(&o.ReadOnly, "read-only", false, "refuse all writes")
		flags.StringVar(&s.metrics, "metrics", "", "serve /metrics for Prometheus by plain HTTP at this `address`")
		flags.IntVar(&o.MaxConnections, "max-connections", 4096, "refuse connections beyond this `number`")
		sizeFlag(flags, &o.MaxRequest, "max-request", 16<<20, "refuse a request of more than this `size`")
		sizeFlag(flags, &o.MaxUnread, "max-unread", 16<<20, "drop a client that leaves replies of this `size` unread")
		flags.DurationVar(&o.IdleTimeout, "idle-timeout", 30*time.Second, "roll back a transaction that is idle this `long`; negative is never")
		flags.DurationVar(&s.drain, "drain-timeout", 10*time.Second, "wait this `long` for transactions to finish at the end")
		s.opener = envFlags(flags, toCreate)
		s.opener.cacheFlag(flags)
		flags.BoolVar(&s.opener.options.NoSync, "no-sync", false, "do not wait for the disk at commits; a power cut may lose the last second's")
		return func(ctx context.Context, std streams, args []string) error {
			if err := s.configure(std); err != nil {
				return err
			}
			return s.run(ctx, std, args[0])
		}
	},
}

const passwordVariable = "LIBTP_PASSWORD"

// readPassword takes no password from the command line, which other users can read.
func readPassword(file string) (string, error) {
	if file == "" {
		return os.Getenv(passwordVariable), nil
	}
	text, err := readSecret(file)
	password := strings.TrimRight(string(text), "\r\n")
	if err == nil && password == "" {
		err = fmt.Errorf("%s holds no password", file)
	}
	return password, err
}

func readKeyPair(certFile, keyFile string) (tls.Certificate, error) {
	cert, certErr := readSecret(certFile)
	key, keyErr := readSecret(keyFile)
	if err := errors.Join(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}

type serving struct {
	listen, metrics, socketMode     string
	passwordFile, certFile, keyFile string
	drain                           time.Duration
	options                         server.Options
	opener                          *opener
}

func (s *serving) configure(std streams) (err error) {
	o := &s.options
	mode, err := strconv.ParseUint(s.socketMode, 8, 9)
	switch {
	case err != nil || mode == 0:
		return usagef("--socket-mode %q is not permissions in octal, such as 0660", s.socketMode)
	case (s.certFile == "") != (s.keyFile == ""):
		return usagef("--tls-cert and --tls-key go together")
	case o.MaxConnections < 1:
		return usagef("--max-connections must be positive")
	}
	o.SocketMode, o.Logger = fs.FileMode(mode), slog.New(slog.NewTextHandler(std.err, nil))
	if s.opener.options.Logger = o.Logger; o.ReadOnly {
		s.opener.intent = toRead
	}
	if s.certFile != "" {
		pair, err := readKeyPair(s.certFile, s.keyFile)
		if err != nil {
			return err
		}
		o.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	}
	o.Password, err = readPassword(s.passwordFile)
	return err
}

// run listens first, so that a refused address creates no environment.
func (s *serving) run(ctx context.Context, std streams, dir string) error {
	l, err := server.Listen(s.listen, &s.options)
	if errors.Is(err, libtp.ErrInvalid) {
		return usagef("%s", inToolTerms.Replace(err.Error()))
	} else if err != nil {
		return err
	}
	defer l.Close() //nolint:errcheck // Serve has usually closed it.
	ready := "listening on " + resp.JoinAddress(l.Addr()) + "\n"

	var metrics net.Listener
	if s.metrics != "" {
		metrics, err = server.Listen(s.metrics, &server.Options{Insecure: s.options.Insecure, SocketMode: s.options.SocketMode})
		if errors.Is(err, libtp.ErrInvalid) {
			return usagef("--metrics has no password or TLS, so it needs loopback, a socket's path or --insecure")
		} else if err != nil {
			return err
		}
		defer metrics.Close() //nolint:errcheck // Likewise.
		ready += "metrics on " + resp.JoinAddress(metrics.Addr()) + "\n"
	}

	return s.opener.with(ctx, dir, func(env *libtp.Env) error {
		srv, err := server.New(env, &s.options)
		if err != nil {
			return err
		}
		failed := make(chan error, 2)
		go func() { failed <- srv.Serve(l) }()
		if metrics != nil {
			web := metricsServer(srv, s.options.Logger)
			defer web.Close() //nolint:errcheck // A scrape that is cut short is of no account.
			go func() { failed <- web.Serve(metrics) }()
		}
		if _, err = fmt.Fprint(std.out, ready); err == nil {
			select {
			case <-ctx.Done():
			case err = <-failed:
			}
		}
		drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.drain)
		defer cancel()
		if srv.Shutdown(drain) != nil {
			s.options.Logger.Warn("dropped the connections that had not finished", "waited", s.drain)
		}
		return err
	})
}

func metricsServer(srv *server.Server, logger *slog.Logger) *http.Server {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		if err := srv.WriteMetrics(r.Context(), w); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	})
	return &http.Server{
		Handler: routes, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, MaxHeaderBytes: 8 << 10,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
}
