package main

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"strconv"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/bench/internal/daemon"
	"github.com/libtp/libtp/client"
	language "github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/resp"
)

// In both of these modes the transaction is one minitransaction.

// shell writes each transaction as a line of text, and parses and runs that as libtp shell does.
type shell struct{ config language.Config }

func connectShell(_ *mode, _ *config, b *bank) (service, error) {
	return &shell{language.Config{Env: b.env}}, nil
}

func (s *shell) Close() error { return nil }

func (s *shell) session() (session, error) {
	return &shellSession{Session: language.NewSession(context.Background(), &s.config)}, nil
}

type shellSession struct {
	*language.Session
	line  []byte
	words [][]byte
	entry [historySize]byte
}

func (s *shellSession) transact(_ context.Context, t *transfer) (err error) {
	line := append(s.line[:0], "mini"...)
	for i, name := range tableNames {
		line = append(append(append(line, " add "...), name...), " @"...)
		line = append(strconv.AppendUint(line, t.ids[i], 10), " 0 "...)
		line = strconv.AppendInt(line, t.amount, 10)
	}
	t.encode(&s.entry)
	line = append(line, ` append history "`...)
	for i := range s.entry {
		line = hex.AppendEncode(append(line, `\x`...), s.entry[i:i+1])
	}
	s.line = append(line, '"')

	if s.words, err = resp.AppendWords(s.words[:0], s.line); err != nil {
		return err
	}
	return errors.Join(s.Run(language.FindShort(s.words[0]), s.words), s.Out.Flush(io.Discard))
}

// serving runs fn, with a server on the bank if the mode has one.
func serving(cfg *config, fn func() error) error {
	if !cfg.mode().remote {
		return fn()
	}
	orders := daemon.Config{Dir: cfg.envDir(), Clients: cfg.Clients}
	if cfg.CPUProfile != "" {
		orders.CPUProfile = cfg.CPUProfile + ".server"
	}
	s, err := daemon.Start(orders)
	if err != nil {
		return err
	}
	cfg.Server = s.Address
	return errors.Join(fn(), s.Stop())
}

// remote gives each client a connection to the server, which is made before the run.
type remote struct {
	address string
	clients []*client.Client
}

func connectServer(_ *mode, cfg *config, _ *bank) (service, error) {
	return &remote{address: cfg.Server}, nil
}

func (r *remote) Close() (err error) {
	for _, c := range r.clients {
		err = errors.Join(err, c.Close())
	}
	return err
}

func (r *remote) session() (session, error) {
	c, err := client.Dial(context.Background(), r.address, nil)
	if err != nil {
		return nil, err
	}
	r.clients = append(r.clients, c)
	s := &remoteSession{client: c}
	for i, name := range tableNames {
		s.items[i] = libtp.MiniItem{Op: libtp.MiniAdd, Table: name, Key: make([]byte, 8)}
	}
	s.items[balanceTables] = libtp.MiniItem{Op: libtp.MiniAppend, Table: "history", Value: s.entry[:]}
	return s, nil
}

type remoteSession struct {
	client *client.Client
	items  [balanceTables + 1]libtp.MiniItem
	entry  [historySize]byte
}

func (s *remoteSession) transact(ctx context.Context, t *transfer) error {
	for i, id := range t.ids {
		binary.BigEndian.PutUint64(s.items[i].Key, id)
		s.items[i].Delta = t.amount
	}
	t.encode(&s.entry)
	_, err := s.client.Mini(ctx, s.items[:]...)
	return err
}
