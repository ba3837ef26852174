package main

import (
	"context"
	"encoding/binary"
	"log"
	"strconv"
	"sync"

	"github.com/libtp/libtp"
)

const libtpModule = "github.com/libtp/libtp"

type libtpDB struct {
	env    *libtp.Env
	tables [numTables]*libtp.Table
	txns   sync.Pool // so that the harness allocates nothing, as in C
}

func openLibtp(c config) engine {
	e := &libtpDB{env: must(libtp.Open(c.dir, &libtp.Options{CacheSize: cacheBytes, NoSync: !c.durable}))}
	for t := range numTables {
		method := libtp.BTree()
		if t == history {
			method = libtp.Recno(historyLen)
		}
		e.tables[t] = must(e.env.Table(context.Background(), strconv.Itoa(int(t)), method))
	}
	e.txns.New = func() any {
		x := &libtpTxn{db: e}
		x.body = x.attempt
		return x
	}
	return e
}

func (e *libtpDB) view(fn func(txn)) { e.run(fn, false) }

func (e *libtpDB) update(_ rows, fn func(txn)) int { return e.run(fn, true) }

func (e *libtpDB) run(fn func(txn), write bool) (retries int) {
	x := e.txns.Get().(*libtpTxn)
	defer e.txns.Put(x)
	if x.fn, x.write, x.attempts = fn, write, 0; write {
		check(e.env.Update(context.Background(), x.body))
	} else {
		check(e.env.View(context.Background(), x.body))
	}
	return x.attempts - 1
}

func (e *libtpDB) flush() { check(e.env.Checkpoint(context.Background())) }
func (e *libtpDB) close() { check(e.env.Close()) }

type libtpTxn struct {
	db       *libtpDB
	body     func(*libtp.Tx) error
	fn       func(txn)
	write    bool
	attempts int
	tx       *libtp.Tx
	key, end [8]byte
}

func (x *libtpTxn) attempt(tx *libtp.Tx) error {
	x.tx = tx
	x.attempts++
	x.fn(x)
	return nil
}

// allow passes over a retryable error. That has doomed the transaction, so the rest of it
// does nothing, and it is run again.
func allow(err error) {
	if err != nil && !libtp.IsRetryable(err) {
		log.Fatal(err)
	}
}

func (x *libtpTxn) encode(key uint64) []byte { return binary.BigEndian.AppendUint64(x.key[:0], key) }

func (x *libtpTxn) get(t table, key uint64, val []byte) {
	var got []byte
	var err error
	if x.write {
		got, err = x.db.tables[t].GetForUpdateInto(x.tx, x.encode(key), val)
	} else {
		got, err = x.db.tables[t].GetInto(x.tx, x.encode(key), val)
	}
	if allow(err); err == nil && (len(got) != len(val) || &got[0] != &val[0]) {
		log.Fatalf("libtp: key %d of table %d was not read into the buffer", key, t)
	}
}

func (x *libtpTxn) put(t table, key uint64, val []byte, _ putMode) {
	if t == history {
		_, err := x.db.tables[t].Append(x.tx, val)
		allow(err)
		return
	}
	allow(x.db.tables[t].Put(x.tx, x.encode(key), val))
}

func (x *libtpTxn) scan(t table, lo, hi uint64, fn func(uint64, []byte)) {
	for key, val := range x.db.tables[t].Range(x.tx, x.encode(lo), binary.BigEndian.AppendUint64(x.end[:0], hi+1)) {
		fn(binary.BigEndian.Uint64(key), val)
	}
}
