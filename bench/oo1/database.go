package main

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

type table int

const (
	parts table = iota
	connections
	fromIndex
	toIndex
	tables
)

var tableNames = [tables]string{"parts", "connections", "from", "to"}

// A database is where the graph is kept.
type database interface {
	view(context.Context, func(transaction) error) error
	update(context.Context, func(transaction) error) error
	// chill leaves none of the data in any cache.
	chill(context.Context) error
	close() error
}

// A transaction reads and writes by keys that are numbers.
type transaction interface {
	// get returns a value that is valid until the next get.
	get(t table, key uint64) ([]byte, error)
	insert(t table, key uint64, value []byte) error
	append(t table, value []byte) (key uint64, err error)
	delete(t table, key uint64) error
	// keys appends those in [from, to) to list.
	keys(list []uint64, t table, from, to uint64) ([]uint64, error)
	count(t table) (uint64, error)
}

// local is a database in this process. It is its own transaction, so it runs one at a time.
type local struct {
	dir         string
	cacheSize   int64
	partsMethod access.Method

	env    *libtp.Env
	tables [tables]*libtp.Table

	tx       *libtp.Tx
	key, end [8]byte
	value    [recordSize]byte
}

func openLocal(ctx context.Context, dir string, cacheSize int64, partsMethod access.Method) (*local, error) {
	l := &local{dir: dir, cacheSize: cacheSize, partsMethod: partsMethod}
	return l, l.open(ctx)
}

func (l *local) open(ctx context.Context) error {
	env, err := libtp.Open(l.dir, &libtp.Options{CacheSize: l.cacheSize})
	if err != nil {
		return err
	}
	for t, method := range [tables]access.Method{l.partsMethod, libtp.Recno(recordSize), libtp.BTree(), libtp.BTree()} {
		if l.tables[t], err = env.Table(ctx, tableNames[t], method); err != nil {
			return errors.Join(err, env.Close())
		}
	}
	l.env = env
	return nil
}

func (l *local) close() error { return l.env.Close() }

func (l *local) chill(ctx context.Context) error {
	if err := l.close(); err != nil {
		return err
	}
	if err := dropCache(l.dir); err != nil {
		return err
	}
	return l.open(ctx)
}

func (l *local) view(ctx context.Context, fn func(transaction) error) error {
	return l.env.View(ctx, l.body(fn))
}

func (l *local) update(ctx context.Context, fn func(transaction) error) error {
	return l.env.Update(ctx, l.body(fn))
}

func (l *local) body(fn func(transaction) error) func(*libtp.Tx) error {
	return func(tx *libtp.Tx) error {
		l.tx = tx
		return fn(l)
	}
}

func encode(into *[8]byte, key uint64) []byte { return binary.BigEndian.AppendUint64(into[:0], key) }

func (l *local) get(t table, key uint64) ([]byte, error) {
	return l.tables[t].GetInto(l.tx, encode(&l.key, key), l.value[:])
}

func (l *local) insert(t table, key uint64, value []byte) error {
	return l.tables[t].Insert(l.tx, encode(&l.key, key), value)
}

func (l *local) append(t table, value []byte) (uint64, error) { return l.tables[t].Append(l.tx, value) }

func (l *local) delete(t table, key uint64) error {
	return l.tables[t].Delete(l.tx, encode(&l.key, key))
}

func (l *local) keys(list []uint64, t table, from, to uint64) ([]uint64, error) {
	for key := range l.tables[t].Range(l.tx, encode(&l.key, from), encode(&l.end, to)) {
		list = append(list, binary.BigEndian.Uint64(key))
	}
	return list, l.tx.Err()
}

func (l *local) count(t table) (n uint64, err error) {
	for range l.tables[t].All(l.tx) {
		n++
	}
	return n, l.tx.Err()
}
