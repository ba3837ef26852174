package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/resp"
)

// flushSize is how many bytes of replies are gathered before they are sent in any case.
const flushSize = 32 << 10

var errHandshake = errors.New("the TLS handshake failed")

// A conn is one client.
type conn struct {
	server  *Server
	ctx     context.Context // ends when the client is gone
	cancel  context.CancelFunc
	socket  *socket
	stream  io.ReadWriter // the socket, or TLS over it
	session *command.Session

	loginBy time.Time
	idleAt  time.Time // zero until the first wait after a request
}

func newConn(s *Server, raw net.Conn) *conn {
	c := &conn{server: s, loginBy: time.Now().Add(s.opts.LoginTimeout)}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.socket, c.session = newSocket(raw, c.cancel), command.NewSession(c.ctx, &s.config)
	if c.stream = c.socket; s.opts.TLS != nil {
		c.stream = tls.Server(c.socket, s.opts.TLS)
	}
	c.socket.until, c.socket.out.limit = c.loginBy, strangerUnread
	return c
}

// drop ends the connection from any goroutine.
func (c *conn) drop() {
	c.cancel()
	_ = c.socket.Close() // it may be closed already
}

// serve runs requests, and returns why it stopped.
func (c *conn) serve() error {
	s := c.server
	if secure, ok := c.stream.(*tls.Conn); ok {
		if err := secure.Handshake(); err != nil {
			return fmt.Errorf("%w: %w", errHandshake, err)
		}
	}
	in := resp.NewReader(c, min(strangerRequest, s.opts.MaxRequest))
	for !c.session.Over() && c.ctx.Err() == nil {
		if c.session.Authenticated() && !c.socket.trusted.Load() {
			c.socket.trusted.Store(true)
			in.Limit, c.socket.out.limit = s.opts.MaxRequest, s.opts.MaxUnread
		}
		words, err := in.Request()
		switch {
		case err != nil:
			return err
		case c.drained():
			return resp.ErrShutdown
		case len(words) == 0:
			continue
		}
		s.requests.Add(1)
		c.idleAt = time.Time{}
		if err := c.session.Run(command.Find(words[0]), words); err != nil {
			if s.failures.Add(1); errors.Is(err, resp.ErrWrongPassword) {
				s.wrongPasswords.Add(1)
				c.warn("wrong password", err)
			}
		}
		if c.session.Out.Len() >= flushSize {
			if err := c.session.Out.Flush(c.stream); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *conn) drained() bool { return c.server.draining.Load() && !c.session.Active() }

// Read is the parser's source, and so is called when the requests have run out. It sends the replies,
// and keeps the time limits. Those run between whole requests, so a trickle of bytes gains nothing.
func (c *conn) Read(p []byte) (int, error) {
	if err := c.session.Out.Flush(c.stream); err != nil {
		return 0, err
	}
	for opts := &c.server.opts; !c.drained(); {
		switch c.socket.until = (time.Time{}); {
		case !c.session.Authenticated():
			c.socket.until = c.loginBy
		case c.session.Active() && opts.IdleTimeout > 0:
			if c.idleAt.IsZero() {
				c.idleAt = time.Now().Add(opts.IdleTimeout)
			}
			c.socket.until = c.idleAt
		}
		n, err := c.stream.Read(p)
		switch {
		case n > 0:
			return n, nil
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return 0, err
		case c.socket.until.IsZero() || time.Now().Before(c.socket.until): // woken by Shutdown
		case !c.session.Authenticated():
			return 0, fmt.Errorf("%w within %v", resp.ErrNoPassword, opts.LoginTimeout)
		default:
			err := fmt.Errorf("%w: the limit is %v", resp.ErrIdle, opts.IdleTimeout)
			c.session.Fail(err)
			c.server.idleRollbacks.Add(1)
			c.warn("rolled back a transaction", err)
		}
	}
	return 0, resp.ErrShutdown
}

func (c *conn) warn(what string, err error) {
	c.server.opts.Logger.Warn(what, "client", c.socket.RemoteAddr(), "reason", err)
}

// close rolls back first, as the rest may wait for the client. If the server is the one to hang up, it
// says why, in place of the reply to the first request that did not run.
func (c *conn) close(cause error) {
	defer c.drop()
	if err := c.session.Close(); err != nil {
		c.warn("cannot roll back", err)
	}
	explain := false
	switch {
	case errors.Is(cause, resp.ErrShutdown) || errors.Is(cause, resp.ErrBusy):
		explain = true
	case errors.Is(cause, resp.ErrProtocol) || errors.Is(cause, libtp.ErrTooLarge) || errors.Is(cause, resp.ErrNoPassword):
		explain = true
		fallthrough
	case errors.Is(cause, resp.ErrHTTP) || errors.Is(cause, errUnread) || errors.Is(cause, errHandshake):
		c.server.expelled.Add(1)
		c.warn("closed a connection", cause)
	}
	if explain {
		c.session.Out.Error(cause)
	}
	if !errors.Is(cause, errUnread) && c.session.Out.Flush(c.stream) == nil {
		if secure, ok := c.stream.(*tls.Conn); ok {
			_ = secure.CloseWrite() // a courtesy, which the client may not be there for
		}
		c.socket.linger()
	}
	c.socket.stopWatching()
}
