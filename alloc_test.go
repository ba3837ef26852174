package libtp_test

import (
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

func wantAllocations(t *testing.T, what string, most float64, fn func() error) {
	t.Helper()
	if got := testing.AllocsPerRun(200, func() { must(t, fn()) }); got > most {
		t.Errorf("%s makes %v allocations, want at most %v", what, got, most)
	}
}

func TestTheCommonCallsDoNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector allocates, and empties pools")
	}
	env := envtest.New(t, &libtp.Options{NoSync: true})
	eachShape(t, func(t *testing.T, s shape) {
		if s.length > longestInline(number(0)) {
			return // its values are never changed in place
		}
		table := envtest.Table(t, env, s.name, s.method, s.opts...)
		envtest.Update(t, env, fill(table, 1, 1000, noise[:100]))
		var n uint64
		// The keys and buffers are on the stack, unless the library makes them escape.
		get := func(tx *libtp.Tx) error {
			var buf [200]byte
			n++
			_, err := table.GetInto(tx, libtp.RecordKey(1+n%1000), buf[:])
			return err
		}
		put := func(tx *libtp.Tx) error {
			n++
			value := [100]byte{byte(n)}
			return table.Put(tx, libtp.RecordKey(1+n%1000), value[:])
		}
		scan := func(tx *libtp.Tx) error {
			for range table.Range(tx, libtp.RecordKey(10), libtp.RecordKey(30)) {
				n++
			}
			for range table.Prefix(tx, libtp.RecordKey(10)) {
				n++
			}
			for range table.All(tx) {
				break
			}
			return tx.Err()
		}
		reads := func(tx *libtp.Tx) {
			c := table.Cursor(tx)
			wantAllocations(t, "GetInto", 0, func() error { return get(tx) })
			wantAllocations(t, "Next", 0, func() error { c.Next(); return c.Err() })
			wantAllocations(t, "Prev", 0, func() error { c.Prev(); return c.Err() })
			wantAllocations(t, "Seek", 0, func() error { c.Seek(libtp.RecordKey(500)); return c.Err() })
			wantAllocations(t, "a loop over Range, Prefix and All", 0, func() error { return scan(tx) })
		}
		envtest.View(t, env, func(tx *libtp.Tx) error {
			reads(tx)
			return nil
		})
		envtest.Update(t, env, func(tx *libtp.Tx) error {
			reads(tx)
			wantAllocations(t, "Put", 0, func() error { return put(tx) })
			return nil
		})
		wantAllocations(t, "View", 2, func() error { return env.View(t.Context(), get) })
		wantAllocations(t, "Update", 2, func() error { return env.Update(t.Context(), put) })
	})
}
