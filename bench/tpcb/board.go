package main

import (
	"errors"
	"math"
	"math/bits"
	"os"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/shm"
)

// A board is the memory in which all processes keep score.
type board struct {
	*boardHead
	scores []score // one for each client
	file   *os.File
	mem    []byte
}

type boardHead struct {
	stop atomic.Bool
	_    [shm.CacheLine - 4]byte
	// Clients share these only when there are more clients than histograms.
	latency [64]histogram
}

// A score has one writer at a time. A client counts a transaction as begun before it starts,
// and as acknowledged after it returns, so a kill leaves at most one in doubt.
type score struct {
	begun, acknowledged atomic.Uint64
	longest             atomic.Int64 // nanoseconds
	finished            atomic.Int64 // when the client stopped, in Unix nanoseconds
	_                   [shm.CacheLine - 32]byte
}

func boardSize(clients int) int { return shm.SizeOf[boardHead]() + clients*shm.SizeOf[score]() }

// newBoard prefers a tmpfs, where the kernel's write-back does not fault the clients.
func newBoard(clients int) (*board, error) {
	f, err := os.CreateTemp("/dev/shm", "tpcb-board-")
	if err != nil {
		if f, err = os.CreateTemp("", "tpcb-board-"); err != nil {
			return nil, err
		}
	}
	_, err = f.Write(make([]byte, boardSize(clients)))
	if err = errors.Join(err, os.Remove(f.Name())); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return mapBoard(f, clients)
}

func mapBoard(f *os.File, clients int) (*board, error) {
	mem, err := shm.Map(int(f.Fd()), boardSize(clients))
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &board{shm.View[boardHead](mem), shm.Slice[score](mem[shm.SizeOf[boardHead]():]), f, mem}, nil
}

func (b *board) close() error { return errors.Join(shm.Unmap(b.mem), b.file.Close()) }

func (b *board) commits() (n uint64) {
	for i := range b.scores {
		n += b.scores[i].acknowledged.Load()
	}
	return n
}

func (b *board) longest() (d time.Duration) {
	for i := range b.scores {
		d = max(d, time.Duration(b.scores[i].longest.Load()))
	}
	return d
}

func (b *board) lastFinish() time.Time {
	var last int64
	for i := range b.scores {
		last = max(last, b.scores[i].finished.Load())
	}
	return time.Unix(0, last)
}

// quantile returns the latency that the share q of all transactions stayed within.
func (b *board) quantile(q float64) time.Duration {
	var counts [buckets]uint64
	var all, seen uint64
	for i := range b.latency {
		for bucket := range counts {
			n := b.latency[i][bucket].Load()
			counts[bucket] += n
			all += n
		}
	}
	for bucket, n := range counts {
		if seen += n; n > 0 && float64(seen) >= q*float64(all) {
			return min(middleOf(bucket), b.longest())
		}
	}
	return 0
}

// A histogram counts nanoseconds, in buckets that are at most 3% wide.
type histogram [buckets]atomic.Uint64

const (
	octaveBits = 5
	perOctave  = 1 << octaveBits
	buckets    = 40 * perOctave
)

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-octaveBits-1, 0)
	h[min(shift*perOctave+int(d>>shift), buckets-1)].Add(1)
}

func middleOf(bucket int) time.Duration {
	if bucket < 2*perOctave {
		return time.Duration(bucket)
	}
	return time.Duration(math.Ldexp(float64(bucket%perOctave+perOctave)+0.5, bucket/perOctave-1))
}
