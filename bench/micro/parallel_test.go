package micro

import (
	"crypto/sha256"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp"
)

// share has clients take the numbers 1 to b.N, in order, and calls each client's step with them.
func share(b *testing.B, clients int, newStep func(client uint64) func(n uint64) error) {
	var taken atomic.Uint64
	var group sync.WaitGroup
	b.ResetTimer()
	for client := range uint64(clients) {
		step := newStep(client)
		group.Go(func() {
			for n := taken.Add(1); n <= uint64(b.N); n = taken.Add(1) {
				if err := step(n); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	b.StopTimer()
}

// BenchmarkSharedReadOwnWrite has 128 durable clients read one key and write their own, which
// is no reason for any of them to conflict.
func BenchmarkSharedReadOwnWrite(b *testing.B) {
	f, shared := load(b, b.TempDir(), nil), libtp.RecordKey(0)
	for _, level := range []struct {
		name      string
		isolation libtp.Isolation
	}{{"optimistic", libtp.Optimistic}, {"snapshot", libtp.Snapshot}} {
		b.Run(level.name, func(b *testing.B) {
			var attempts atomic.Int64
			share(b, 128, func(client uint64) func(uint64) error {
				own, buf := libtp.RecordKey(1+client), make([]byte, valueSize)
				body := func(tx *libtp.Tx) error {
					n := attempts.Add(1)
					value, err := f.table.GetInto(tx, shared, buf)
					if err != nil {
						return err
					}
					value[0] = byte(n)
					return f.table.Put(tx, own, value)
				}
				return func(uint64) error { return f.env.Update(b.Context(), body, libtp.WithIsolation(level.isolation)) }
			})
			conflicts := attempts.Load() - int64(b.N)
			if b.ReportMetric(float64(conflicts), "conflicts"); conflicts != 0 {
				b.Errorf("%d conflicts in %d transactions", conflicts, b.N)
			}
		})
	}
}

// compute is work for the CPU. It counts rounds and not time, so a goroutine that is not
// running makes no progress.
func compute(rounds int) (sum [sha256.Size]byte) {
	for range rounds {
		sum = sha256.Sum256(sum[:])
	}
	return sum
}

func roundsPerMillisecond() int {
	const rounds = 2000
	best := time.Hour
	for range 50 {
		start := time.Now()
		compute(rounds)
		best = min(best, time.Since(start))
	}
	return int(rounds * time.Millisecond / best)
}

// BenchmarkInOrder applies a sequence of transactions that each compute for 1 ms. It does not
// sync, so that all the gain is from the cores, and none from sharing syncs.
func BenchmarkInOrder(b *testing.B) {
	f, rounds := loadNoSync(b), roundsPerMillisecond()
	var applied uint64
	for _, way := range []struct {
		name    string
		clients int
	}{{"one-by-one", 1}, {"two-per-core", 2 * runtime.GOMAXPROCS(0)}, {"eight-per-core", 8 * runtime.GOMAXPROCS(0)}} {
		b.Run(way.name, func(b *testing.B) {
			apply := func(n uint64) error {
				return f.env.Update(b.Context(), func(tx *libtp.Tx) error {
					key := libtp.RecordKey(n % rows)
					value, err := f.table.Get(tx, key)
					if err != nil {
						return err
					}
					sum := compute(rounds)
					copy(value, sum[:])
					return f.table.Put(tx, key, value)
				}, libtp.InOrder("replica", applied+n))
			}
			share(b, way.clients, func(uint64) func(uint64) error { return apply })
			applied += uint64(b.N)
		})
	}
}
