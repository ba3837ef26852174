package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/libtp/libtp"
	language "github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/resp"
)

// A link is the shell's way to a session, in this process or in a server.
type link interface {
	// call runs a command, and returns the values of its reply that are not arrays.
	call(c *language.Command, words [][]byte) ([]resp.Value, error)
	// Close rolls back.
	Close() error
}

// An openLink makes a link that works until ctx ends.
type openLink func(ctx context.Context) (link, error)

var errLinkLost = errors.New("the connection to the server was lost")

func readReply(r *resp.Reader) (values []resp.Value, err error) {
	for left := int64(1); left > 0; left-- {
		switch v, err := r.Value(); {
		case err != nil:
			return nil, err
		case v.Kind == resp.Error:
			return nil, resp.ParseError(v.Bytes)
		case v.Kind == resp.Array:
			left += v.N
		default:
			v.Bytes = bytes.Clone(v.Bytes)
			values = append(values, v)
		}
	}
	return values, nil
}

type localLink struct {
	*language.Session
	reply  bytes.Buffer
	reader *resp.Reader
}

func localLinks(config *language.Config) openLink {
	return func(ctx context.Context) (link, error) {
		l := &localLink{Session: language.NewSession(ctx, config)}
		l.reader = resp.NewReader(&l.reply, resp.MaxReply)
		return l, nil
	}
}

func (l *localLink) call(c *language.Command, words [][]byte) ([]resp.Value, error) {
	if err := l.Run(c, words); err != nil {
		l.Out.Truncate(0)
		return nil, err
	}
	if err := l.Out.Flush(&l.reply); err != nil {
		return nil, err
	}
	return readReply(l.reader)
}

type remoteLink struct {
	ctx           context.Context
	conn          *resp.Conn
	inTransaction bool
}

func remoteLinks(address, passwordFile string, useTLS bool, authorities string) (openLink, error) {
	password, err := readPassword(passwordFile)
	if err != nil {
		return nil, err
	}
	var config *tls.Config
	if authorities != "" {
		pem, err := readSecret(authorities)
		if err != nil {
			return nil, err
		}
		if config = (&tls.Config{RootCAs: x509.NewCertPool()}); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate", authorities)
		}
	} else if useTLS {
		config = new(tls.Config)
	}
	return func(ctx context.Context) (link, error) {
		conn, err := resp.Dial(ctx, address, password, config)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, conn.Close)
		return &remoteLink{ctx: ctx, conn: conn}, nil
	}, nil
}

func (l *remoteLink) Close() error {
	l.conn.Close()
	return nil
}

func (l *remoteLink) call(c *language.Command, words [][]byte) ([]resp.Value, error) {
	out := &l.conn.Out
	out.Array(len(words))
	for _, word := range words {
		out.Bulk(word)
	}
	if size := out.Len(); size > l.conn.MaxRequest {
		out.Truncate(0)
		return nil, fmt.Errorf("%w: a request of %d bytes; the server's limit is %d", libtp.ErrTooLarge, size, l.conn.MaxRequest)
	}
	commits := c.Commits(l.inTransaction)
	l.inTransaction = c.Begins() || l.inTransaction && !c.Ends()
	if err := l.conn.Flush(); err != nil {
		return nil, fmt.Errorf("%w: %w", errLinkLost, cmp.Or(l.ctx.Err(), err))
	}
	values, err := readReply(l.conn.In)
	switch {
	case errors.Is(err, resp.ErrShutdown):
		return nil, fmt.Errorf("%w: %w", errLinkLost, err)
	case err == nil || errors.As(err, new(*resp.RemoteError)):
		return values, err
	case commits:
		return nil, fmt.Errorf("%w: %w: %w", libtp.ErrCommitUnknown, errLinkLost, cmp.Or(l.ctx.Err(), err))
	}
	return nil, fmt.Errorf("%w: %w", errLinkLost, cmp.Or(l.ctx.Err(), err))
}
