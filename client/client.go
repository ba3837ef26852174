// Package client talks to a libtp server. It is shaped like package libtp, takes that package's
// options but for InOrder, and returns its errors, so errors.Is and libtp.IsRetryable work as they
// do there.
//
// # When a connection fails
//
// The server rolls back the transaction of a connection that it loses. So a failure before the
// commit was sent is ErrUnavailable, which means that nothing was committed. A failure after that
// is libtp.ErrCommitUnknown, and is never retried: only the data can tell what happened. The end
// of a context drops the connection, and the same holds.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/resp"
)

var (
	// ErrUnavailable means that the server could not be reached, had no room, was shutting down, or
	// was lost. Nothing was committed.
	ErrUnavailable = errors.New("libtp: the server is unavailable")
	// ErrNoPassword means that the server needs a password.
	ErrNoPassword = resp.ErrNoPassword
	// ErrWrongPassword means that the server needs another password.
	ErrWrongPassword = resp.ErrWrongPassword
	// ErrIdle means that the server rolled the transaction back, after too long without a request.
	ErrIdle = resp.ErrIdle
)

// Options configures a Client. Zero values mean the defaults.
type Options struct {
	Password string
	// TLS, unless it is nil, is spoken on every connection.
	TLS *tls.Config
	// MaxConnections is the size of the pool. Each running transaction or call has one connection,
	// and further ones wait. The default is 64.
	MaxConnections int
}

// A Client is a pool of connections to one server. It is safe for concurrent use.
type Client struct {
	address string
	opts    Options
	turns   chan struct{} // has an element for each connection in use
	closed  chan struct{}

	mutex sync.Mutex
	idle  []*conn // the latest last
}

// Dial connects to the server at "host:port" or "unix:PATH". The empty address is a server's default,
// and nil options mean the defaults. Further connections are made as they are needed, so a Client
// outlasts a restart of the server.
func Dial(ctx context.Context, address string, opts *Options) (*Client, error) {
	c := &Client{address: cmp.Or(address, resp.DefaultAddress), closed: make(chan struct{})}
	if opts != nil {
		c.opts = *opts
	}
	if c.opts.MaxConnections < 0 {
		return nil, fmt.Errorf("%w: MaxConnections is negative", libtp.ErrInvalid)
	}
	c.turns = make(chan struct{}, cmp.Or(c.opts.MaxConnections, 64))
	first, err := c.take(ctx)
	if err != nil {
		return nil, err
	}
	first.release()
	return c, nil
}

// Close closes the idle connections, and each of the others when its transaction or call is over.
// Later calls fail with libtp.ErrClosed.
func (c *Client) Close() error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if !c.isClosed() {
		close(c.closed)
	}
	for _, idle := range c.idle {
		idle.Close()
	}
	c.idle = nil
	return nil
}

func (c *Client) isClosed() bool {
	select {
	case <-c.closed:
		return true
	default:
		return false
	}
}

const (
	// maxLosses is how often a transaction or a call is tried again after ErrUnavailable.
	maxLosses = 3
	// maxConflicts is how often a transaction may lose before it takes locks, as in the library.
	maxConflicts = 3
)

// retry runs attempt until it succeeds or fails for good.
func retry(ctx context.Context, attempt func() error) error {
	for failures, losses := 0, 0; ; failures++ {
		err := attempt()
		// A retry is a new transaction to the server, and so the first victim of the next deadlock.
		// The pause gives it room.
		pause := 50 * time.Microsecond << min(failures, 10)
		switch {
		case err == nil || errors.Is(err, libtp.ErrCommitUnknown):
			return err
		case errors.Is(err, ErrUnavailable) && losses < maxLosses:
			pause = 20 * time.Millisecond << losses
			losses++
		case !libtp.IsRetryable(err):
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w, after %s", ctx.Err(), err.Error())
		case <-time.After(rand.N(pause)):
		}
	}
}

// Update runs fn in a transaction. It commits if fn returns nil, and rolls back if fn fails or panics.
// It runs fn again after a retryable error, until ctx ends, and up to three times after ErrUnavailable.
//
// As in the library, a retry after a deadlock reads for update, and one after three conflicts takes locks.
func (c *Client) Update(ctx context.Context, fn func(*Tx) error, opts ...libtp.TxOption) error {
	if fn == nil {
		return fmt.Errorf("%w: the function is nil", libtp.ErrInvalid)
	}
	kind, err := kindOf(opts)
	if err != nil {
		return err
	}
	conflicts := 0
	return retry(ctx, func() error {
		tx, err := c.begin(ctx, kind)
		if err == nil {
			err = tx.run(fn)
		}
		if errors.Is(err, libtp.ErrDeadlock) {
			kind.eager = !kind.readOnly && kind.level == libtp.Locking
		} else if errors.Is(err, libtp.ErrConflict) {
			if conflicts++; conflicts >= maxConflicts {
				kind.level = libtp.Locking
			}
		}
		return err
	})
}

// View runs fn in a read-only transaction, which reads one snapshot. It retries as Update does.
func (c *Client) View(ctx context.Context, fn func(*Tx) error, opts ...libtp.TxOption) error {
	return c.Update(ctx, fn, append(slices.Clip(opts), libtp.ReadOnly())...)
}

// Begin starts a transaction, which the caller must end with Commit, Prepare or Rollback. When ctx
// ends, the server rolls it back.
func (c *Client) Begin(ctx context.Context, opts ...libtp.TxOption) (tx *Tx, err error) {
	kind, err := kindOf(opts)
	if err != nil {
		return nil, err
	}
	err = retry(ctx, func() (err error) {
		if tx, err = c.begin(ctx, kind); err != nil {
			return err
		}
		if _, err = tx.call("PING"); err != nil {
			tx.abandon()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return tx, nil
}

// alone makes a call outside any transaction.
func (c *Client) alone(ctx context.Context, call func(*conn) error) error {
	return retry(ctx, func() error {
		conn, err := c.take(ctx)
		if err != nil {
			return err
		}
		defer conn.release()
		return call(conn)
	})
}

// Mini is libtp.Env.Mini, in one round trip. With one item it is the quickest way to read or write a key.
func (c *Client) Mini(ctx context.Context, items ...libtp.MiniItem) (result libtp.MiniResult, err error) {
	commits := slices.ContainsFunc(items, func(item libtp.MiniItem) bool { return item.Op.Writes() })
	err = c.alone(ctx, func(conn *conn) (err error) {
		result, err = conn.mini(items, commits)
		return err
	})
	return result, err
}

// Prepared is libtp.Env.Prepared.
func (c *Client) Prepared(ctx context.Context) (ids []string, err error) {
	err = c.alone(ctx, func(conn *conn) (err error) {
		ids, err = conn.strings("TP.PREPARED")
		return err
	})
	return ids, err
}

// CommitPrepared is libtp.Env.CommitPrepared.
func (c *Client) CommitPrepared(ctx context.Context, id string) error {
	return c.alone(ctx, func(conn *conn) error { return conn.commit("TP.COMMITPREPARED", id) })
}

// RollbackPrepared is libtp.Env.RollbackPrepared.
func (c *Client) RollbackPrepared(ctx context.Context, id string) error {
	return c.alone(ctx, func(conn *conn) error { return conn.commit("TP.ROLLBACKPREPARED", id) })
}

// Metrics returns the figures of the environment and of the server, in Prometheus's text format.
func (c *Client) Metrics(ctx context.Context) (text string, err error) {
	err = c.alone(ctx, func(conn *conn) error {
		conn.Out.Strings("TP.STATS")
		v, err := conn.exchange(false)
		text = string(v.Bytes)
		return err
	})
	return text, err
}
