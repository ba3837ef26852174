package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/resp"
)

const (
	// maxRefusing is how many connections over the limit may be in the course of being told so.
	maxRefusing = 64
	// acceptPause is the wait for a descriptor or for memory to come free.
	acceptPause = 50 * time.Millisecond
)

// A Server serves one Env. It is safe for concurrent use.
type Server struct {
	opts    Options
	config  command.Config
	running sync.WaitGroup

	draining  atomic.Bool // set under mutex
	mutex     sync.Mutex
	listeners map[*net.Listener]struct{}
	conns     map[*conn]struct{}
	admitted  int // of conns; the others are being refused

	accepted, refused, expelled, wrongPasswords, idleRollbacks, requests, failures atomic.Uint64
}

// New returns a server for an Env, which stays the caller's to close. Nil options mean the defaults.
func New(env *libtp.Env, opts *Options) (*Server, error) {
	if env == nil {
		return nil, fmt.Errorf("%w: the Env is nil", libtp.ErrInvalid)
	}
	o, err := opts.withDefaults()
	if err != nil {
		return nil, err
	}
	s := &Server{opts: o, listeners: map[*net.Listener]struct{}{}, conns: map[*conn]struct{}{}}
	s.config = command.Config{Env: env, ReadOnly: o.ReadOnly, Password: o.Password, MaxRequest: o.MaxRequest, Metrics: s.WriteMetrics}
	return s, nil
}

// Serve accepts connections until Shutdown, and then returns nil. It closes the listener in any
// case, and refuses one that Listen would have. A Server may serve several.
func (s *Server) Serve(l net.Listener) error {
	if l == nil {
		return fmt.Errorf("%w: the listener is nil", libtp.ErrInvalid)
	}
	defer l.Close() //nolint:errcheck // Shutdown has usually closed it.
	if err := s.opts.allows(l.Addr()); err != nil {
		return err
	}
	s.mutex.Lock()
	s.listeners[&l] = struct{}{}
	s.mutex.Unlock()
	defer func() {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		delete(s.listeners, &l)
	}()
	for !s.draining.Load() {
		switch socket, err := l.Accept(); {
		case err == nil:
			s.admit(socket)
		case errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) ||
			errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.ENOMEM):
			s.opts.Logger.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
		case !s.draining.Load():
			return err
		}
	}
	return nil
}

func (s *Server) admit(socket net.Conn) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	welcome := s.admitted < s.opts.MaxConnections
	if !welcome {
		s.refused.Add(1)
	}
	if s.draining.Load() || !welcome && len(s.conns)-s.admitted >= maxRefusing {
		_ = socket.Close() // nothing was said on it
		return
	}
	c := newConn(s, socket)
	s.conns[c] = struct{}{}
	if welcome {
		s.admitted++
		s.accepted.Add(1)
	}
	s.running.Go(func() {
		if welcome {
			c.close(c.serve())
		} else {
			c.close(fmt.Errorf("%w: the limit is %d", resp.ErrBusy, s.opts.MaxConnections))
		}
		s.mutex.Lock()
		defer s.mutex.Unlock()
		if delete(s.conns, c); welcome {
			s.admitted--
		}
	})
}

// Shutdown stops accepting, and closes each connection once it is between requests and outside a
// transaction. If ctx ends first, it drops those that remain, which rolls them back, and returns the
// context's error. Either way, the server has done with the Env when it returns.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mutex.Lock()
	s.draining.Store(true)
	for l := range s.listeners {
		_ = (*l).Close() // it may be closed already
	}
	for c := range s.conns {
		c.socket.wake()
	}
	s.mutex.Unlock()

	var cutShort atomic.Bool
	defer context.AfterFunc(ctx, func() {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		for c := range s.conns {
			cutShort.Store(true)
			c.drop()
		}
	})()
	if s.running.Wait(); cutShort.Load() {
		return ctx.Err()
	}
	return nil
}

// WriteMetrics writes the figures of the environment and of the server, in Prometheus's text format.
func (s *Server) WriteMetrics(ctx context.Context, w io.Writer) error {
	s.mutex.Lock()
	open := uint64(s.admitted)
	s.mutex.Unlock()
	return command.WriteMetrics(ctx, w, s.config.Env, []command.Metric{
		{Name: "server_connections", Help: "Open connections.", Value: open},
		{Name: "server_connections_total", Help: "Connections accepted.", Value: s.accepted.Load()},
		{Name: "server_connections_refused_total", Help: "Connections over the limit.", Value: s.refused.Load()},
		{Name: "server_connections_expelled_total", Help: "Connections closed for breaking the protocol or a limit.", Value: s.expelled.Load()},
		{Name: "server_wrong_passwords_total", Help: "Wrong passwords given.", Value: s.wrongPasswords.Load()},
		{Name: "server_idle_rollbacks_total", Help: "Transactions rolled back for being idle.", Value: s.idleRollbacks.Load()},
		{Name: "server_requests_total", Help: "Requests answered.", Value: s.requests.Load()},
		{Name: "server_errors_total", Help: "Requests answered with an error.", Value: s.failures.Load()},
	}...)
}
