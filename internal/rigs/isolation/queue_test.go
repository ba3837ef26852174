package isolation

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

var queueFlag = flag.Int("queue-mb", 0, "how many megabytes pass through each queue; 0 is a few times its length")

const (
	liveRows = 1000
	// queueRound is how many rows pass between two looks at the queue.
	queueRound = 240
)

// enqueue adds row n, which a numbered table numbers for itself.
func (r rows) enqueue(tx *libtp.Tx, n uint64, value string) (err error) {
	if _, numbered := r.table.Method().(access.Numbered); !numbered {
		return r.put(tx, n, value)
	}
	_, err = r.table.Append(tx, []byte(value))
	return err
}

type queue struct {
	*rig
	valueSize int
	produced  atomic.Uint64
	consumed  []atomic.Bool
	leafSteps atomic.Int64
}

func (q *queue) produce() error {
	n := q.produced.Add(1)
	return q.env.Update(q.Context(), func(tx *libtp.Tx) error { return q.enqueue(tx, n, padded(fmt.Sprint(n), q.valueSize)) })
}

func (q *queue) consume() error {
	var n int
	err := q.env.Update(q.Context(), func(tx *libtp.Tx) (err error) {
		c := q.table.Cursor(tx)
		if !c.First() {
			return cmp.Or(c.Err(), errors.New("the queue is empty"))
		}
		n, err = strconv.Atoi(strings.TrimSpace(string(c.Value())))
		return errors.Join(err, c.Delete())
	})
	if err == nil && q.consumed[n].Swap(true) {
		err = fmt.Errorf("row %d was consumed twice", n)
	}
	return err
}

func (q *queue) round(clients int) {
	var results []chan error
	for range clients {
		results = append(results, inBackground(func() (err error) {
			for i := 0; i < queueRound/clients && err == nil; i++ {
				err = errors.Join(q.produce(), q.consume())
			}
			return err
		}))
	}
	var failures error
	for _, result := range results {
		failures = errors.Join(failures, <-result)
	}
	q.ok(failures)
}

// costOfFirst counts the steps to leaves that First takes under locks, where every
// deleted row that has not been purged costs one.
func (q *queue) costOfFirst() int64 {
	before := q.leafSteps.Load()
	q.update(func(tx *libtp.Tx) error {
		q.table.Cursor(tx).First()
		return nil
	})
	return q.leafSteps.Load() - before
}

func testQueue(t *testing.T, m method, valueSize, clients int) {
	total := 3 * liveRows
	if *queueFlag != 0 {
		total = *queueFlag * 1e6 / valueSize
	}
	q, opts := &queue{valueSize: valueSize, consumed: make([]atomic.Bool, total+2*liveRows)}, options()
	opts.Methods = []access.Method{watch(m.holding(valueSize), func() { q.leafSteps.Add(1) })}
	opts.CacheSize, opts.CheckpointVolume, opts.LogSegmentSize = 32<<20, 16<<20, 4<<20
	q.rig = openRig(t, t.TempDir(), opts, opts.Methods[0])
	for range liveRows {
		q.ok(q.produce())
	}
	q.checkpoint()
	_, full := q.files("data.")

	var costs []int64
	for range total / queueRound {
		q.round(clients)
		costs = append(costs, q.costOfFirst())
	}
	q.checkpoint()
	_, size := q.files("data.")
	slices.Sort(costs)
	median := costs[len(costs)/2]
	t.Logf("%d rows: the files grew from %d to %d bytes; First takes %d steps, and at most %d", total, full, size, median, costs[len(costs)-1])
	if size > 3*full {
		t.Error("the queue has not stayed small")
	}
	if median > liveRows/2 {
		t.Error("First has not stayed cheap")
	}
	left, err := q.scan(q.begin(libtp.ReadOnly()), 0, 1<<63)
	if q.ok(err); len(left) != liveRows {
		t.Errorf("%d rows are left, want %d", len(left), liveRows)
	}
}

func TestQueueStaysSmallAndItsHeadCheap(t *testing.T) {
	eachOrderedMethod(t, func(t *testing.T, m method) {
		t.Run("one consumer", func(t *testing.T) { testQueue(t, m, 1000, 1) })
		t.Run("four consumers", func(t *testing.T) { testQueue(t, m, 1000, 4) })
		if !brief() || !m.numbered {
			t.Run("large values", func(t *testing.T) { testQueue(t, m, 4500, 2) })
		}
	})
}

func TestReplacedLargeValuesAreReclaimed(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		const size, rounds, perRound = 40_000, 8, 8
		r := openRig(t, t.TempDir(), options(), m.holding(size))
		for n := range rounds * perRound {
			r.update(func(tx *libtp.Tx) error { return r.put(tx, 1, padded(fmt.Sprint(n), size)) }, levels[n%len(levels)].option)
			if n%perRound == 0 {
				r.checkpoint()
			}
		}
		if _, used := r.files("data."); used > size*rounds*perRound/2 {
			t.Errorf("one value of %d bytes takes %d", size, used)
		}
	})
}
