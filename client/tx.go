package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/option"
	"github.com/libtp/libtp/internal/resp"
)

type txKind struct {
	level    libtp.Isolation
	readOnly bool
	eager    bool // it reads for update
}

func kindOf(opts []libtp.TxOption) (txKind, error) {
	var k option.TxKind
	for _, opt := range opts {
		k.Apply(option.Tx(opt))
	}
	if k.Ordered {
		return txKind{}, fmt.Errorf("%w: a server runs no ordered transactions", libtp.ErrInvalid)
	}
	return txKind{level: libtp.Isolation(k.Isolation), readOnly: k.ReadOnly}, nil
}

// A Tx is a transaction, which has one connection to itself. One goroutine uses it at a time. As in the
// library, a refusal leaves it open, and any other error dooms it.
type Tx struct {
	conn    *conn // nil once it has ended
	kind    txKind
	err     error
	managed bool // by Update
}

// begin sends nothing, to save a round trip.
func (c *Client) begin(ctx context.Context, kind txKind) (*Tx, error) {
	conn, err := c.take(ctx)
	if err != nil {
		return nil, err
	}
	if conn.opening = kind.level.String(); kind.readOnly {
		conn.opening = "readonly"
	}
	return &Tx{conn: conn, kind: kind}, nil
}

func (tx *Tx) run(fn func(*Tx) error) error {
	defer tx.abandon()
	tx.managed = true
	err := fn(tx)
	tx.managed = false
	switch {
	case err == nil:
		return tx.Commit()
	case tx.err != nil && !errors.Is(err, tx.err):
		// The function's error may be no more than a result of a short scan.
		return errors.Join(tx.err, err)
	}
	return err
}

// Err returns what has doomed the transaction, or nil.
func (tx *Tx) Err() error { return tx.err }

func (tx *Tx) usable() error {
	if tx.conn == nil {
		return libtp.ErrTxDone
	}
	return tx.err
}

// note takes in the result of a request.
func (tx *Tx) note(err error) error {
	if err != nil && (tx.conn.broken || !command.Refusal(err)) {
		tx.err = err
	}
	return err
}

func (tx *Tx) call(name string, args ...[]byte) (resp.Value, error) {
	if err := tx.usable(); err != nil {
		return resp.Value{}, err
	}
	out := &tx.conn.Out
	out.Array(1 + len(args))
	out.String(name)
	for _, arg := range args {
		out.Bulk(arg)
	}
	v, err := tx.conn.exchange(false)
	return v, tx.note(err)
}

// Commit ends the transaction, with the results of libtp.Tx.Commit. Inside Update and View it is refused.
func (tx *Tx) Commit() error { return tx.end("TP.COMMIT") }

// Prepare is libtp.Tx.Prepare, but ends the Tx whatever the result.
func (tx *Tx) Prepare(id string) error { return tx.end("TP.PREPARE", id) }

func (tx *Tx) end(request ...string) error {
	if tx.managed && tx.conn != nil {
		return fmt.Errorf("%w: Update and View end the transaction themselves", libtp.ErrInvalid)
	}
	defer tx.abandon()
	if err := tx.usable(); err != nil {
		return err
	}
	conn := tx.conn
	conn.Out.Strings(request...)
	if _, tx.err = conn.exchange(!tx.kind.readOnly); tx.err == nil || errors.As(tx.err, new(*resp.RemoteError)) {
		conn.begun = false
	}
	return tx.err
}

// Rollback ends the transaction and undoes it. It does nothing to one that has ended, so it can be
// deferred. If the server cannot be told, the connection is dropped, which does the same.
func (tx *Tx) Rollback() error {
	tx.abandon()
	return nil
}

func (tx *Tx) abandon() {
	if tx == nil || tx.conn == nil {
		return
	}
	conn := tx.conn
	if tx.conn = nil; conn.begun && !conn.broken {
		conn.Out.Strings("TP.ROLLBACK")
		if _, err := conn.exchange(false); err != nil {
			conn.broken = true
		}
	}
	conn.release()
}
