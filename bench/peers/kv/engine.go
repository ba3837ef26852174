package main

import "encoding/binary"

type table byte

const (
	account table = iota
	teller
	branch
	history
	part
	conn
	connFrom
	connTo
	kv
	numTables
)

// putMode says how a put relates to the keys already there. appendKey is a
// hint: the key was the largest when it was drawn inside this transaction.
type putMode int

const (
	updateKey putMode = iota
	insertKey
	appendKey
)

// An engine is an open database. Failures other than conflicts are fatal.
type engine interface {
	view(fn func(txn))
	// update runs fn, again if need be, until it commits.
	update(rows rows, fn func(txn)) (retries int)
	// flush brings the data files up to date on disk.
	flush()
	close()
}

// rows names what a transaction will change, for engines with no concurrency
// control of their own. The branch stands for its tellers too.
type rows struct{ account, branch uint64 }

type txn interface {
	// get copies the value into val.
	get(t table, key uint64, val []byte)
	// put may keep val until the transaction ends.
	put(t table, key uint64, val []byte, mode putMode)
	// scan visits the keys in [lo, hi] in order. fn must not use the txn.
	scan(t table, lo, hi uint64, fn func(key uint64, val []byte))
}

type config struct {
	engine, dir string
	durable     bool
	clients     int
}

type adapter struct {
	module    string   // whose version is reported
	dataFiles []string // globs: what counts towards the data size
	open      func(config) engine
}

var adapters = map[string]adapter{
	"libtp":        {libtpModule, []string{"data.*"}, openLibtp},
	inProcesses:    {libtpModule, []string{"data.*"}, openLibtp},
	"bbolt":        {"go.etcd.io/bbolt", []string{"data.bolt"}, openBolt},
	"bbolt-batch":  {"go.etcd.io/bbolt", []string{"data.bolt"}, openBolt},
	"badger":       {"github.com/dgraph-io/badger/v4", []string{"*.sst", "*.vlog"}, openBadger},
	"pebble":       {"github.com/cockroachdb/pebble/v2", []string{"*.sst"}, openPebble},
	"pebble-early": {"github.com/cockroachdb/pebble/v2", []string{"*.sst"}, openPebble},
}

func (c config) open() engine { return adapters[c.engine].open(c) }

// flatKey is the key in an engine that has a single key space.
type flatKey [9]byte

func (k *flatKey) set(t table, key uint64) []byte {
	k[0] = byte(t)
	binary.BigEndian.PutUint64(k[1:], key)
	return k[:]
}

func splitKey(k []byte) (table, uint64) { return table(k[0]), binary.BigEndian.Uint64(k[1:]) }
