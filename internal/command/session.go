package command

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/resp"
)

// A Config is what the sessions of a server or a shell share.
type Config struct {
	Env      *libtp.Env
	ReadOnly bool
	// Password, unless it is empty, must be given before anything else.
	Password string
	// MaxRequest is the limit that HELLO states.
	MaxRequest int
	// Metrics writes the reply to TP.STATS. Nil means the environment's figures alone.
	Metrics func(context.Context, io.Writer) error
}

// A Session runs one client's commands, in order.
//
// From TP.BEGIN to TP.COMMIT the client takes itself to be in a transaction, and may have sent it
// all before reading a reply. So the session stays in it whatever fails, TP.BEGIN included: it
// rolls back at once, to free the locks, and refuses the remaining commands.
type Session struct {
	// Out gathers the replies.
	Out resp.Writer

	ctx                 context.Context
	config              *Config
	authenticated, over bool

	// In a transaction, exactly one of these two is set.
	tx      *libtp.Tx
	failure error
	lenient bool
	untold  bool // no reply has given the failure yet

	names [8]string
	value []byte
	page  resp.Writer
	items []libtp.MiniItem
}

// NewSession returns a session whose waits end with ctx.
func NewSession(ctx context.Context, config *Config) *Session {
	return &Session{ctx: ctx, config: config, authenticated: config.Password == ""}
}

// Authenticated reports whether the password has been given, or none is needed.
func (s *Session) Authenticated() bool { return s.authenticated }

// Over reports whether the connection is to be closed, after the replies.
func (s *Session) Over() bool { return s.over }

// Active reports whether a transaction is open, and has not failed.
func (s *Session) Active() bool { return s.tx != nil }

// Fail rolls back the open transaction, if any, between two commands. The next one fails with cause.
func (s *Session) Fail(cause error) {
	s.untold = s.tx != nil
	s.fail(cause)
}

// fail rolls back the open transaction, if any, whose remaining commands are then refused.
func (s *Session) fail(cause error) {
	if s.tx != nil {
		if err := s.tx.Rollback(); err != nil {
			cause = fmt.Errorf("%w; in rolling back: %s", cause, err.Error())
		}
		s.tx, s.failure = nil, cause
	}
}

// Close rolls back the open transaction, if any.
func (s *Session) Close() error {
	tx := s.tx
	if s.tx, s.failure = nil, nil; tx == nil {
		return nil
	}
	return tx.Rollback()
}

// Run runs a request of one word or more, whose command is c, or unknown if that is nil. It adds
// one reply to Out and, if that is an error, returns it too.
func (s *Session) Run(c *Command, words [][]byte) error {
	mark := s.Out.Len()
	err := s.admit(c, words)
	if err == nil {
		err = c.run(s, words[1:])
	}
	if cap(s.value) > 64<<10 {
		s.value = nil
	}
	if err == nil {
		return nil
	}
	s.Out.Truncate(mark)
	s.Out.Error(err)

	var t traits
	if c != nil {
		t = c.traits
	}
	if s.tx != nil && (!s.lenient || t&ends != 0 || s.tx.Err() != nil || !Refusal(err)) {
		s.fail(err)
		s.untold = false
	}
	if t&ends != 0 {
		s.failure = nil
	} else if t&begins != 0 && s.tx == nil && s.failure == nil {
		s.failure, s.untold = err, false
	}
	return err
}

// Refusal reports whether an error is of a kind that leaves a LENIENT transaction open.
func Refusal(err error) bool {
	for _, kind := range [...]error{libtp.ErrNotFound, libtp.ErrExists, libtp.ErrTooLarge, libtp.ErrInvalid, libtp.ErrReadOnly} {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}

var errReadOnly = fmt.Errorf("%w: the server does not accept writes", libtp.ErrReadOnly)

func (s *Session) admit(c *Command, words [][]byte) error {
	switch n := len(words) - 1; {
	case c == nil:
		return unknown(words[0])
	case !s.authenticated && c.traits&anonymous == 0:
		return resp.ErrNoPassword
	case s.failure != nil && c.traits&always == 0 && s.untold:
		s.untold = false
		return s.failure
	case s.failure != nil && c.traits&always == 0:
		return fmt.Errorf("%w: %w", resp.ErrAborted, s.failure)
	case n < c.least || n > c.most:
		return invalid("the usage is %s %s", c.Name, c.Usage)
	case s.config.ReadOnly && c.traits&writes != 0:
		return errReadOnly
	case s.tx != nil && c.traits&alone != 0:
		return invalid("%s cannot be part of a transaction", c.Name)
	}
	return nil
}

// unknown is worded as stock clients expect, when they probe for a feature.
func unknown(name []byte) error {
	if c := FindShort(name); c != nil {
		return fmt.Errorf("unknown command %.64q: this is not Redis, but there is %s", name, c.Name)
	}
	return fmt.Errorf("unknown command %.64q", name)
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", libtp.ErrInvalid, fmt.Sprintf(format, args...))
}

func unexpected(word []byte) error {
	return invalid("%.64q is unknown here, repeated, or lacks an argument", word)
}

func integer(word []byte, least, most int64) (int64, error) {
	n, ok := resp.ParseInt(word)
	if !ok || n < least || n > most {
		return 0, invalid("%.64q is not a number from %d to %d", word, least, most)
	}
	return n, nil
}

// ok is the reply of a command that returns nothing. Run takes it back after an error.
func (s *Session) ok(err error) error {
	s.Out.Status("OK")
	return err
}
