package command

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"strings"

	"github.com/libtp/libtp/internal/resp"
)

// These are the commands that stock clients of Redis send by themselves.

func (s *Session) ping(args [][]byte) error {
	if len(args) == 0 {
		s.Out.Status("PONG")
	} else {
		s.Out.Bulk(args[0])
	}
	return nil
}

func (s *Session) quit([][]byte) error {
	s.over = true
	return s.ok(s.Close())
}

func (s *Session) auth(args [][]byte) error {
	user := []byte("default")
	if len(args) == 2 {
		user = args[0]
	}
	return s.ok(s.logIn(user, args[len(args)-1]))
}

// logIn allows a connection one guess. It compares hashes, so that not even the length shows.
func (s *Session) logIn(user, password []byte) error {
	if s.config.Password == "" {
		return invalid("a password was given, but the server has none")
	}
	given, wanted := sha256.Sum256(password), sha256.Sum256([]byte(s.config.Password))
	s.authenticated = subtle.ConstantTimeCompare(given[:], wanted[:]) == 1 && string(user) == "default"
	if !s.authenticated {
		s.over = true
		return resp.ErrWrongPassword
	}
	return nil
}

func (s *Session) hello(args [][]byte) (err error) {
	version := int64(2 + when(s.Out.Version3, 1))
	if len(args) > 0 {
		if version, err = integer(args[0], 2, 3); err != nil {
			return err
		}
		args = args[1:]
	}
	for len(args) > 0 {
		switch {
		case is(args[0], "AUTH") && len(args) >= 3:
			if err := s.logIn(args[1], args[2]); err != nil {
				return err
			}
			args = args[3:]
		case is(args[0], "SETNAME") && len(args) >= 2:
			args = args[2:]
		default:
			return invalid("HELLO takes a version, AUTH and SETNAME") // the word may be a password
		}
	}
	if !s.authenticated {
		return resp.ErrNoPassword
	}
	s.Out.Version3 = version == 3
	texts := [...]string{"server", "libtp", "version", "1.0.0", "mode", "standalone", "role", "master"}
	s.Out.Map(len(texts)/2 + 3)
	for _, text := range texts {
		s.Out.String(text)
	}
	s.Out.String("proto")
	s.Out.Int(version)
	s.Out.String("modules")
	s.Out.Array(0)
	s.Out.String(resp.MaxRequestField)
	s.Out.Int(int64(s.config.MaxRequest))
	return nil
}

func (s *Session) client(args [][]byte) error {
	switch {
	case is(args[0], "SETNAME") || is(args[0], "SETINFO"):
		return s.ok(nil)
	case is(args[0], "GETNAME"):
		s.Out.Null()
		return nil
	}
	return errors.New("unknown subcommand of CLIENT")
}

func (s *Session) command(args [][]byte) error {
	switch {
	case len(args) == 0:
		s.Out.Array(len(table))
		for _, c := range table {
			s.Out.Array(6)
			s.Out.String(strings.ToLower(c.Name))
			s.Out.Int(int64((1 + c.least) * (1 - when(c.most > c.least, 2)))) // negative means at least
			s.Out.Array(0)                                                    // flags
			for range 3 {                                                     // where the keys are, for clusters
				s.Out.Int(0)
			}
		}
	case is(args[0], "COUNT"):
		s.Out.Int(int64(len(table)))
	case is(args[0], "LIST"):
		s.Out.Array(len(table))
		for _, c := range table {
			s.Out.String(strings.ToLower(c.Name))
		}
	case is(args[0], "DOCS"):
		s.Out.Map(len(table))
		for _, c := range table {
			s.Out.String(strings.ToLower(c.Name))
			s.Out.Map(2)
			for _, text := range [...]string{"summary", strings.TrimSuffix(c.Summary+": "+c.Usage, ": "), "group", "libtp"} {
				s.Out.String(text)
			}
		}
	default:
		return errors.New("unknown subcommand of COMMAND")
	}
	return nil
}

func (s *Session) selectDatabase(args [][]byte) error {
	_, err := integer(args[0], 0, 0)
	return s.ok(err)
}

func (s *Session) info([][]byte) error {
	s.Out.String("# Server\r\nserver_name:libtp\r\nloading:0\r\n")
	return nil
}

// multi is in the table because many clients wrap a pipeline in MULTI and EXEC unasked. If those
// were merely unknown, the commands between them would run one by one.
func (s *Session) multi([][]byte) error {
	return errors.New("there is no MULTI or EXEC: use a pipeline without them, and TP.BEGIN and TP.COMMIT")
}
