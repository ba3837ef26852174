package main

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/libtp/libtp/bench/internal/daemon"
	"github.com/libtp/libtp/client"
)

// remote is a database behind a server, with a round trip for each read and write. Like local, it is
// its own transaction.
type remote struct {
	config daemon.Config
	server *daemon.Server // nil while it is closed
	client *client.Client

	tx       *client.Tx
	key, end [8]byte
}

func (r *remote) open(ctx context.Context) error {
	server, err := daemon.Start(r.config)
	if err != nil {
		return err
	}
	if r.client, err = client.Dial(ctx, server.Address, nil); err != nil {
		return errors.Join(err, server.Stop())
	}
	r.server = server
	return nil
}

func (r *remote) close() error {
	server := r.server
	if r.server = nil; server == nil {
		return nil
	}
	return errors.Join(r.client.Close(), server.Stop())
}

func (r *remote) chill(ctx context.Context) error {
	if err := r.close(); err != nil {
		return err
	}
	if err := dropCache(r.config.Dir); err != nil {
		return err
	}
	return r.open(ctx)
}

func (r *remote) view(ctx context.Context, fn func(transaction) error) error {
	return r.client.View(ctx, r.body(fn))
}

func (r *remote) update(ctx context.Context, fn func(transaction) error) error {
	return r.client.Update(ctx, r.body(fn))
}

func (r *remote) body(fn func(transaction) error) func(*client.Tx) error {
	return func(tx *client.Tx) error {
		r.tx = tx
		return fn(r)
	}
}

func (r *remote) get(t table, key uint64) ([]byte, error) {
	return r.tx.Get(tableNames[t], encode(&r.key, key))
}

func (r *remote) insert(t table, key uint64, value []byte) error {
	return r.tx.Insert(tableNames[t], encode(&r.key, key), value)
}

func (r *remote) append(t table, value []byte) (uint64, error) {
	return r.tx.Append(tableNames[t], value)
}

func (r *remote) delete(t table, key uint64) error {
	return r.tx.Delete(tableNames[t], encode(&r.key, key))
}

func (r *remote) keys(list []uint64, t table, from, to uint64) ([]uint64, error) {
	for key := range r.tx.Range(tableNames[t], encode(&r.key, from), encode(&r.end, to)) {
		list = append(list, binary.BigEndian.Uint64(key))
	}
	return list, r.tx.Err()
}

func (r *remote) count(t table) (n uint64, err error) {
	for range r.tx.All(tableNames[t]) {
		n++
	}
	return n, r.tx.Err()
}
