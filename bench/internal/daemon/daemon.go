// Package daemon gives a benchmark a server of its own on loopback. The server is the same program,
// started again, so that it shares no scheduler and no heap with its clients.
package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/pprof"
	"syscall"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/bench/internal/child"
	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/server"
)

// The server gets its Config in this variable, prints its address, and stops when its input ends.
const variable = "LIBTP_BENCH_SERVER"

// A Config says what to serve.
type Config struct {
	Dir        string
	CacheSize  int64
	NoSync     bool
	Clients    int    // at most
	CPUProfile string // a file, or empty
}

// Main plays the server and exits, if this process was started as one. Call it first in main and
// in TestMain.
func Main() {
	if os.Getenv(variable) != "" {
		// Not os.Exit, which under the race detector sleeps for a second.
		syscall.Exit(cli.Program(serve).Run(context.Background(), "server", nil, os.Stdout, os.Stderr))
	}
}

func serve(ctx context.Context, _ []string, stdout, _ io.Writer) (err error) {
	var cfg Config
	if err := json.Unmarshal([]byte(os.Getenv(variable)), &cfg); err != nil {
		return fmt.Errorf("%s is set, but not by a benchmark", variable)
	}
	env, err := libtp.Open(cfg.Dir, &libtp.Options{CacheSize: cfg.CacheSize, NoSync: cfg.NoSync})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, env.Close()) }()
	if cfg.CPUProfile != "" {
		file, failure := os.Create(cfg.CPUProfile)
		if failure != nil {
			return failure
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	// A client that is replaced may connect before its old connection is seen to be gone.
	s, err := server.New(env, &server.Options{MaxConnections: 2*cfg.Clients + 16})
	if err != nil {
		return err
	}
	l, err := server.Listen("127.0.0.1:0", nil)
	if err != nil {
		return err
	}
	served := make(chan error)
	go func() { served <- s.Serve(l) }()
	if _, err = fmt.Fprintln(stdout, l.Addr()); err == nil {
		_, err = io.Copy(io.Discard, os.Stdin)
	}
	return errors.Join(err, s.Shutdown(ctx), <-served)
}

// A Server is a running one.
type Server struct {
	Address string

	process *child.Process
}

// Start starts a server, and waits until it listens.
func Start(cfg Config) (*Server, error) {
	p, err := child.Start(variable, cfg)
	if err != nil {
		return nil, fmt.Errorf("the server: %w", err)
	}
	return &Server{p.Greeting, p}, nil
}

// Stop waits until the server has drained and closed its environment.
func (s *Server) Stop() error {
	if err := errors.Join(s.process.Input.Close(), s.process.Cmd.Wait()); err != nil {
		return fmt.Errorf("the server: %w", err)
	}
	return nil
}
