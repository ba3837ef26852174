package main

import (
	"log"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

// Pebble has no transactions. A write is an indexed batch under a mutex for
// the branch and, since any teller may serve any account, one for the account.
type pebbleDB struct {
	db       *pebble.DB
	durable  bool
	early    bool // unlock before waiting for the log sync
	accounts [4096]sync.Mutex
	branches [numBranches]sync.Mutex
}

type quietLogger struct{}

func (quietLogger) Infof(string, ...any)      {}
func (quietLogger) Errorf(f string, a ...any) { log.Printf(f, a...) }
func (quietLogger) Fatalf(f string, a ...any) { log.Fatalf(f, a...) }

func openPebble(c config) engine {
	o := &pebble.Options{
		CacheSize:          cacheBytes,
		MemTableSize:       64 << 20,
		FormatMajorVersion: pebble.FormatNewest,
		Logger:             quietLogger{},
	}
	for i := range o.Levels {
		o.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
	}
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	return &pebbleDB{db: must(pebble.Open(c.dir, o)), durable: c.durable, early: c.engine == "pebble-early"}
}

func (e *pebbleDB) view(fn func(txn)) {
	snap := e.db.NewSnapshot()
	(&pebbleTxn{reader: snap}).run(fn)
	check(snap.Close())
}

func (e *pebbleDB) update(r rows, fn func(txn)) int {
	a, b := &e.accounts[r.account%uint64(len(e.accounts))], &e.branches[r.branch]
	early := e.early && e.durable
	batch := e.db.NewIndexedBatch()
	a.Lock()
	b.Lock()
	(&pebbleTxn{reader: batch, batch: batch}).run(fn)
	switch {
	case early:
		check(e.db.ApplyNoSyncWait(batch, pebble.Sync))
	case e.durable:
		check(batch.Commit(pebble.Sync))
	default:
		check(batch.Commit(pebble.NoSync))
	}
	b.Unlock()
	a.Unlock()
	if early {
		check(batch.SyncWait())
	}
	check(batch.Close())
	return 0
}

func (e *pebbleDB) flush() { check(e.db.Flush()) }
func (e *pebbleDB) close() { check(e.db.Close()) }

type pebbleTxn struct {
	reader pebble.Reader
	batch  *pebble.Batch
	iter   *pebble.Iterator // reused by all scans
	key    flatKey
}

func (x *pebbleTxn) run(fn func(txn)) {
	fn(x)
	if x.iter != nil {
		check(x.iter.Close())
	}
}

func (x *pebbleTxn) get(t table, key uint64, val []byte) {
	v, closer, err := x.reader.Get(x.key.set(t, key))
	check(err)
	copy(val, v)
	check(closer.Close())
}

func (x *pebbleTxn) put(t table, key uint64, val []byte, _ putMode) {
	check(x.batch.Set(x.key.set(t, key), val, nil))
}

func (x *pebbleTxn) scan(t table, lo, hi uint64, fn func(uint64, []byte)) {
	if x.iter == nil {
		x.iter = must(x.reader.NewIter(nil))
	}
	for ok := x.iter.SeekGE(x.key.set(t, lo)); ok; ok = x.iter.Next() {
		in, key := splitKey(x.iter.Key())
		if in != t || key > hi {
			break
		}
		fn(key, must(x.iter.ValueAndErr()))
	}
}
