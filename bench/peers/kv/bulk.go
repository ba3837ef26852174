package main

import (
	"log"
	"math"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

const (
	recordLen = 100
	perTxn    = 1000
)

// load inserts n records whose first field is zero, perTxn to a transaction.
func load(e engine, t table, n uint64, randomKeys bool) {
	r := rng(1)
	for first := uint64(0); first < n; first += perTxn {
		e.update(rows{}, func(x txn) {
			for i := first; i < min(first+perTxn, n); i++ {
				key, mode := i, appendKey
				if randomKeys {
					key, mode = r.next()>>1, insertKey
				}
				rec := r.record(recordLen)
				setField(rec, 0, 0)
				x.put(t, key, rec, mode)
			}
		})
	}
}

type totals struct{ rows, sum, nextKey uint64 }

func total(e engine, t table) (s totals) {
	e.view(func(x txn) {
		x.scan(t, 0, math.MaxInt64, func(key uint64, val []byte) {
			s.rows++
			s.nextKey = key + 1
			if len(val) >= 8 {
				s.sum += field(val, 0)
			}
		})
	})
	return s
}

func seconds(fn func()) float64 {
	t0 := time.Now()
	fn()
	return time.Since(t0).Seconds()
}

func dataMiB(c config) (mib float64) {
	for _, glob := range adapters[c.engine].dataFiles {
		for _, name := range must(filepath.Glob(filepath.Join(c.dir, glob))) {
			var st unix.Stat_t
			check(unix.Stat(name, &st))
			mib += float64(st.Blocks) * 512 / (1 << 20)
		}
	}
	return mib
}

func bulk(c config, randomKeys bool) report {
	r := report{}
	e := c.open()
	r["load_s"] = seconds(func() { load(e, kv, numPairs, randomKeys) })
	r["flush_s"] = seconds(func() { e.flush(); e.close() })
	r["data_mib"] = dataMiB(c)
	e = c.open()
	defer e.close()
	for _, name := range []string{"first_scan_s", "scan_s"} {
		r[name] = seconds(func() {
			if total(e, kv).rows != numPairs {
				log.Fatal("scan found the wrong number of rows")
			}
		})
	}
	return r
}
