package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/resp"
)

// trustTime is how long after its last use a connection is taken to be alive without a look.
const trustTime = time.Millisecond

// A conn is a connection of the pool.
type conn struct {
	*resp.Conn
	client   *Client
	lastUsed time.Time
	broken   bool

	// While it is taken:
	ctx     context.Context
	unwatch func() bool // nil if ctx never ends
	opening string      // the kind of a transaction whose TP.BEGIN goes out with the next request
	begun   bool        // TP.BEGIN has been sent
	begin   resp.Writer
}

// take returns a connection that is the caller's until release, and is dropped if ctx ends.
func (c *Client) take(ctx context.Context) (*conn, error) {
	if ctx == nil {
		return nil, fmt.Errorf("%w: the context is nil", libtp.ErrInvalid)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	select {
	case c.turns <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.closed:
		return nil, libtp.ErrClosed
	}
	conn, err := c.reuseOrDial(ctx)
	if err != nil {
		<-c.turns
		return nil, err
	}
	if conn.ctx = ctx; ctx.Done() != nil {
		conn.unwatch = context.AfterFunc(ctx, conn.Close)
	}
	return conn, nil
}

func (c *Client) popIdle() (idle *conn) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if last := len(c.idle) - 1; last >= 0 {
		idle, c.idle[last], c.idle = c.idle[last], nil, c.idle[:last]
	}
	return idle
}

func (c *Client) reuseOrDial(ctx context.Context) (*conn, error) {
	// A write on a connection that died in the pool would be in doubt for nothing.
	for idle := c.popIdle(); idle != nil; idle = c.popIdle() {
		if time.Since(idle.lastUsed) < trustTime || idle.Quiet() {
			return idle, nil
		}
		idle.Close()
	}
	if c.isClosed() {
		return nil, libtp.ErrClosed
	}
	switch dialed, err := resp.Dial(ctx, c.address, c.opts.Password, c.opts.TLS); {
	case err == nil:
		return &conn{Conn: dialed, client: c}, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.As(err, new(*resp.RemoteError)) && !turnedAway(err), errors.As(err, new(*tls.CertificateVerificationError)):
		return nil, err
	default:
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
}

// turnedAway reports whether the server has hung up without running the request.
func turnedAway(err error) bool {
	return errors.Is(err, resp.ErrBusy) || errors.Is(err, resp.ErrShutdown)
}

func (c *conn) release() {
	if c.unwatch != nil && !c.unwatch() {
		c.broken = true
	}
	c.ctx, c.unwatch, c.opening, c.begun, c.lastUsed = nil, nil, "", false, time.Now()
	pool := c.client
	pool.mutex.Lock()
	if c.broken || pool.isClosed() {
		c.Close()
	} else {
		pool.idle = append(pool.idle, c)
	}
	pool.mutex.Unlock()
	<-pool.turns
}

// lost gives up the connection, and says what that means for a request that commits, or does not.
func (c *conn) lost(cause error, commits bool) error {
	c.broken = true
	c.Close()
	switch ended := c.ctx.Err(); {
	case commits:
		return fmt.Errorf("%w: the connection was lost: %w", libtp.ErrCommitUnknown, cmp.Or(ended, cause))
	case ended != nil:
		return ended
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, cause)
}

// exchange sends the request in Out, and returns the head of its reply.
func (c *conn) exchange(commits bool) (resp.Value, error) {
	if size := c.Out.Len(); size > c.MaxRequest {
		c.Out.Truncate(0)
		return resp.Value{}, fmt.Errorf("%w: a request of %d bytes; the server's limit is %d", libtp.ErrTooLarge, size, c.MaxRequest)
	}
	if err := c.ctx.Err(); err != nil {
		return resp.Value{}, c.lost(err, false)
	}
	opening := c.opening != ""
	if opening {
		c.begin.Strings("TP.BEGIN", c.opening, "LENIENT")
		c.begin.Take(&c.Out)
		c.Out.Take(&c.begin)
		c.opening, c.begun = "", true
	}
	// A request that was not written whole cannot have run.
	if err := c.Flush(); err != nil {
		return resp.Value{}, c.lost(err, false)
	}
	if opening {
		if _, err := c.reply(false); err != nil {
			c.broken = true // it owes another reply
			return resp.Value{}, err
		}
	}
	return c.reply(commits)
}

func (c *conn) reply(commits bool) (resp.Value, error) {
	v, err := c.In.Value()
	if err != nil {
		return resp.Value{}, c.lost(err, commits)
	}
	if v.Kind != resp.Error {
		return v, nil
	}
	if err = resp.ParseError(v.Bytes); turnedAway(err) {
		err = c.lost(err, false)
	}
	return resp.Value{}, err
}

func (c *conn) commit(request ...string) error {
	c.Out.Strings(request...)
	_, err := c.exchange(true)
	return err
}

func (c *conn) strings(request string) (list []string, err error) {
	c.Out.Strings(request)
	head, err := c.exchange(false)
	for range head.N {
		v, err := c.In.Expect(resp.Bulk)
		if err != nil {
			return nil, c.lost(err, false)
		}
		list = append(list, string(v.Bytes))
	}
	return list, err
}

func (c *conn) mini(items []libtp.MiniItem, commits bool) (result libtp.MiniResult, err error) {
	if err := command.WriteMini(&c.Out, items); err != nil {
		return result, err
	}
	head, err := c.exchange(commits)
	if err != nil {
		return result, err
	}
	if result, err = command.ReadMini(c.In, head, items); err != nil {
		err = c.lost(err, commits)
	}
	return result, err
}
