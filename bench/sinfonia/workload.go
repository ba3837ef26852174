package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/client"
)

const (
	swaps     = 3
	table     = "items"
	itemSize  = 4
	loadBatch = 5000
)

// A workload is the items, which are the records of a recno table.
type workload struct {
	address string
	auditor *client.Client
	// known counts each item's acknowledged swaps, and so is its value when none is under way.
	known []atomic.Uint32
}

func load(ctx context.Context, address string, items int) (*workload, error) {
	c, err := client.Dial(ctx, address, nil)
	if err != nil {
		return nil, err
	}
	err = c.Update(ctx, func(tx *client.Tx) error {
		if err := tx.DropTable(table); err != nil && !errors.Is(err, libtp.ErrNotFound) {
			return err
		}
		return tx.CreateTable(table, libtp.Recno(itemSize))
	})
	batch := slices.Repeat([]libtp.MiniItem{{Op: libtp.MiniAppend, Table: table}}, loadBatch)
	for left := items; left > 0 && err == nil; left -= loadBatch {
		_, err = c.Mini(ctx, batch[:min(left, loadBatch)]...)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return &workload{address, c, make([]atomic.Uint32, items)}, nil
}

type result struct {
	Items   int     `json:"items"`
	Clients int     `json:"clients"`
	Seconds float64 `json:"seconds"`
	Commits int     `json:"commits"`
	Failed  int     `json:"failed_comparisons"`
	TPS     float64 `json:"tps"`
	P50     float64 `json:"p50_us"`
	P99     float64 `json:"p99_us"`
}

// A swapper is one client.
type swapper struct {
	*client.Client
	latencies []time.Duration
	commits   int
	err       error
}

func (w *workload) measure(ctx context.Context, clients int, duration time.Duration) (r result, err error) {
	swappers := make([]swapper, clients)
	for i := range swappers {
		if swappers[i].Client, err = client.Dial(ctx, w.address, nil); err != nil {
			return r, err
		}
		defer func() { err = errors.Join(err, swappers[i].Close()) }()
	}
	var group sync.WaitGroup
	start := time.Now()
	for i := range swappers {
		group.Go(func() { swappers[i].run(ctx, w.known, start.Add(duration)) })
	}
	group.Wait()
	r = result{Items: len(w.known), Clients: clients, Seconds: time.Since(start).Seconds()}

	var all []time.Duration
	for _, s := range swappers {
		if s.err != nil {
			return r, s.err
		}
		all, r.Commits = append(all, s.latencies...), r.Commits+s.commits
	}
	slices.Sort(all)
	r.Failed, r.TPS = len(all)-r.Commits, float64(r.Commits)/r.Seconds
	r.P50, r.P99 = all[len(all)/2].Seconds()*1e6, all[len(all)*99/100].Seconds()*1e6
	return r, w.audit(ctx)
}

// run makes at least one attempt. Nothing cancels one, so each has a known outcome.
func (s *swapper) run(ctx context.Context, known []atomic.Uint32, end time.Time) {
	var chosen [swaps]int
	var items [2 * swaps]libtp.MiniItem
	for i := range swaps {
		key := make([]byte, 8)
		items[2*i] = libtp.MiniItem{Op: libtp.MiniEqual, Table: table, Key: key, Value: make([]byte, itemSize)}
		items[2*i+1] = libtp.MiniItem{Op: libtp.MiniPut, Table: table, Key: key, Value: make([]byte, itemSize)}
	}
	for last := time.Now(); len(s.latencies) == 0 || last.Before(end) && ctx.Err() == nil; {
		for i := range chosen {
			for chosen[i] = rand.IntN(len(known)); slices.Contains(chosen[:i], chosen[i]); {
				chosen[i] = rand.IntN(len(known))
			}
			value := known[chosen[i]].Load()
			binary.BigEndian.PutUint64(items[2*i].Key, uint64(chosen[i]+1))
			binary.LittleEndian.PutUint32(items[2*i].Value, value)
			binary.LittleEndian.PutUint32(items[2*i+1].Value, value+1)
		}
		var outcome libtp.MiniResult
		if outcome, s.err = s.Mini(context.Background(), items[:]...); s.err != nil {
			return
		}
		if outcome.OK {
			s.commits++
			for _, item := range chosen {
				known[item].Add(1)
			}
		}
		now := time.Now()
		s.latencies, last = append(s.latencies, now.Sub(last)), now
	}
}

// audit would see two swaps that both held for one value, as the item would be one short.
func (w *workload) audit(ctx context.Context) error {
	return w.auditor.View(ctx, func(tx *client.Tx) error {
		n := 0
		for _, value := range tx.All(table) {
			if got := binary.LittleEndian.Uint32(value); n >= len(w.known) || got != w.known[n].Load() {
				return fmt.Errorf("item %d is %d, which is not the number of its swaps", n+1, got)
			}
			n++
		}
		if n != len(w.known) {
			return fmt.Errorf("%d items of %d are left", n, len(w.known))
		}
		return nil
	})
}
