package command

import (
	"cmp"
	"fmt"

	"github.com/libtp/libtp"
)

// A step is a command that runs in the session's transaction or, failing that, in one of its own.
type step func(s *Session, tx *libtp.Tx, args [][]byte) error

func reading(body step) func(*Session, [][]byte) error {
	return func(s *Session, args [][]byte) error { return s.inTransaction(body, args, true) }
}

func writing(body step) func(*Session, [][]byte) error {
	return func(s *Session, args [][]byte) error { return s.inTransaction(body, args, false) }
}

func (s *Session) inTransaction(body step, args [][]byte, readOnly bool) error {
	if s.tx != nil {
		return body(s, s.tx, args)
	}
	mark := s.Out.Len()
	attempt := func(tx *libtp.Tx) error {
		s.Out.Truncate(mark)
		return body(s, tx, args)
	}
	if readOnly {
		return s.config.Env.View(s.ctx, attempt)
	}
	return s.config.Env.Update(s.ctx, attempt)
}

func (s *Session) begin(args [][]byte) (err error) {
	lenient := len(args) > 0 && is(args[len(args)-1], "LENIENT")
	if lenient {
		args = args[:len(args)-1]
	}
	level, readOnly := libtp.Locking, false
	switch {
	case len(args) == 0:
		readOnly = s.config.ReadOnly
	case len(args) > 1:
		return unexpected(args[1])
	case is(args[0], "READONLY"):
		readOnly = true
	case is(args[0], "OPTIMISTIC"):
		level = libtp.Optimistic
	case is(args[0], "SNAPSHOT"):
		level = libtp.Snapshot
	case !is(args[0], "LOCKING"):
		return unexpected(args[0])
	}
	option := libtp.WithIsolation(level)
	if readOnly {
		option = libtp.ReadOnly()
	} else if s.config.ReadOnly {
		return errReadOnly
	}
	s.tx, err = s.config.Env.Begin(s.ctx, option)
	s.lenient = lenient
	return s.ok(err)
}

// errNoTransaction tells a client that has reconnected unawares that its transaction is lost.
var errNoTransaction = fmt.Errorf("%w: there is none on this connection", libtp.ErrTxDone)

// end gives a failed transaction's own error, so that its last reply is all that a client must read.
func (s *Session) end(how func(*libtp.Tx) error) error {
	if s.tx == nil {
		return cmp.Or(s.failure, errNoTransaction)
	}
	err := how(s.tx)
	if err == nil {
		s.tx = nil
	}
	return s.ok(err)
}

func (s *Session) commit([][]byte) error { return s.end((*libtp.Tx).Commit) }

func (s *Session) prepare(args [][]byte) error {
	return s.end(func(tx *libtp.Tx) error { return tx.Prepare(string(args[0])) })
}

func (s *Session) rollback([][]byte) error { return s.ok(s.Close()) }

func (s *Session) prepared([][]byte) error {
	ids, err := s.config.Env.Prepared(s.ctx)
	s.Out.Strings(ids...)
	return err
}

func (s *Session) commitPrepared(args [][]byte) error {
	return s.ok(s.config.Env.CommitPrepared(s.ctx, string(args[0])))
}

func (s *Session) rollbackPrepared(args [][]byte) error {
	return s.ok(s.config.Env.RollbackPrepared(s.ctx, string(args[0])))
}
