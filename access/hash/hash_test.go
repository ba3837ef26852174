package hash_test

import (
	"encoding/binary"
	"errors"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

// Buckets are never merged, so the way from one record to the next can be longer than the cache.
func TestAnEmptiedTableLargerThanTheCacheStillWorks(t *testing.T) {
	const records = 1000 // three to a page at most, on a cache of 64
	env := envtest.New(t, &libtp.Options{NoSync: true, CacheSize: 1})
	table := envtest.Table(t, env, "t", libtp.Hash())
	key := func(i int) []byte { return binary.AppendUvarint(nil, uint64(i)) }
	for _, write := range []func(*libtp.Tx, int) error{
		func(tx *libtp.Tx, i int) error { return table.Put(tx, key(i), make([]byte, 2500)) },
		func(tx *libtp.Tx, i int) error { return table.Delete(tx, key(i)) },
	} {
		envtest.Update(t, env, func(tx *libtp.Tx) (err error) {
			for i := range records {
				err = errors.Join(err, write(tx, i))
			}
			return err
		})
	}
	if err := env.Checkpoint(t.Context()); err != nil {
		t.Fatal(err)
	}
	for want := range 3 {
		envtest.Update(t, env, func(tx *libtp.Tx) error {
			forward, backward := 0, 0
			for range table.All(tx) {
				forward++
			}
			for c := table.Cursor(tx); c.Prev(); {
				backward++
			}
			if forward != want || backward != want {
				t.Errorf("%d records forward and %d backward, want %d", forward, backward, want)
			}
			return table.Put(tx, key(want), nil)
		})
	}
	envtest.Update(t, env, func(tx *libtp.Tx) error { return table.Delete(tx, key(0)) })
	if err := env.Checkpoint(t.Context()); err != nil {
		t.Fatal(err)
	}
}
