package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"math/rand/v2"

	"github.com/libtp/libtp/internal/progress"
)

const (
	recordSize    = 32
	fanout        = 3
	hops          = 7
	forwardVisits = 3280 // 1 + 3 + ... + 3^7
	lookups       = 1000
	inserts       = 100
	loadBatch     = 1000
)

// A graph is parts that are numbered from zero. A part's record begins with its number, and a
// connection's with those of its two ends. The rest stands for OO1's other attributes.
type graph struct {
	db     database
	parts  uint64
	random *rand.Rand

	record [recordSize]byte
	found  [hops + 1][]uint64 // scratch, for each level of a traversal
}

// An index has no values. Its key is a part, and a connection's record number.
const connectionBits = 36

func indexKey(part, connection uint64) uint64 { return part<<connectionBits | connection }
func connectionOf(indexKey uint64) uint64     { return indexKey & (1<<connectionBits - 1) }

func field(record []byte, i int) uint64 { return binary.LittleEndian.Uint64(record[8*i:]) }

func (g *graph) newRecord(first, second uint64) []byte {
	for i, n := range [...]uint64{first, second, g.random.Uint64(), g.random.Uint64()} {
		binary.LittleEndian.PutUint64(g.record[8*i:], n)
	}
	return g.record[:]
}

// target picks the far end of a connection: nine times in ten, one of the nearest 1% of parts.
func (g *graph) target(from uint64) uint64 {
	if g.random.IntN(10) == 0 {
		return g.random.Uint64N(g.parts)
	}
	near := g.parts / 100
	return min(max(from, near/2)-near/2, g.parts-near) + g.random.Uint64N(near)
}

func (g *graph) addParts(tx transaction, first, end uint64) error {
	for part := first; part < end; part++ {
		if err := tx.insert(parts, part, g.newRecord(part, g.random.Uint64())); err != nil {
			return err
		}
		for range fanout {
			if err := g.connect(tx, part, g.target(part)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (g *graph) connect(tx transaction, from, to uint64) error {
	connection, err := tx.append(connections, g.newRecord(from, to))
	if err == nil {
		err = tx.insert(fromIndex, indexKey(from, connection), nil)
	}
	if err == nil {
		err = tx.insert(toIndex, indexKey(to, connection), nil)
	}
	return err
}

// load adds the parts that are missing, so it also finishes a load that was interrupted.
func (g *graph) load(ctx context.Context, stderr io.Writer) error {
	var next uint64
	err := g.db.update(ctx, g.removeInserted)
	if err == nil {
		err = g.db.view(ctx, func(tx transaction) (err error) {
			next, err = tx.count(parts)
			return err
		})
	}
	if err != nil || next >= g.parts {
		return err
	}
	bar := progress.New(stderr, "loading parts", int64(g.parts-next))
	defer bar.Close()
	for ; next < g.parts; next += loadBatch {
		end := min(next+loadBatch, g.parts)
		if err := g.db.update(ctx, func(tx transaction) error { return g.addParts(tx, next, end) }); err != nil {
			return err
		}
		bar.Add(int64(end - next))
	}
	return nil
}

// removeInserted undoes insert, so that every run meets the same graph.
func (g *graph) removeInserted(tx transaction) error {
	keys, err := tx.keys(nil, fromIndex, indexKey(g.parts, 0), math.MaxUint64)
	if err != nil {
		return err
	}
	for _, key := range keys {
		connection := connectionOf(key)
		record, err := tx.get(connections, connection)
		if err != nil {
			return err
		}
		for t, key := range [tables]uint64{field(record, 0), connection, key, indexKey(field(record, 1), connection)} {
			if err := tx.delete(table(t), key); err != nil {
				return err
			}
		}
	}
	return nil
}

// census reads all the data, and checks that each table has as many rows as it should.
func (g *graph) census(tx transaction) error {
	for t, want := range [tables]uint64{g.parts, fanout * g.parts, fanout * g.parts, fanout * g.parts} {
		n, err := tx.count(table(t))
		if err != nil {
			return err
		}
		if n != want {
			return fmt.Errorf("table %q has %d rows, not %d", tableNames[t], n, want)
		}
	}
	return nil
}

// The four operations return how many parts they visited.

func (g *graph) lookup(tx transaction) (int, error) {
	for range lookups {
		if err := visit(tx, g.random.Uint64N(g.parts)); err != nil {
			return 0, err
		}
	}
	return lookups, nil
}

func (g *graph) forward(tx transaction) (int, error) {
	visits, err := g.traverse(tx, fromIndex, g.random.Uint64N(g.parts), hops)
	if err == nil && visits != forwardVisits {
		err = fmt.Errorf("the traversal made %d visits, not %d", visits, forwardVisits)
	}
	return visits, err
}

func (g *graph) reverse(tx transaction) (int, error) {
	return g.traverse(tx, toIndex, g.random.Uint64N(g.parts), hops)
}

func (g *graph) insert(tx transaction) (int, error) {
	return inserts, g.addParts(tx, g.parts, g.parts+inserts)
}

func visit(tx transaction, part uint64) error {
	record, err := tx.get(parts, part)
	if err != nil {
		return fmt.Errorf("part %d: %w", part, err)
	}
	if len(record) != recordSize || field(record, 0) != part {
		return fmt.Errorf("part %d has the wrong record, %x", part, record)
	}
	return nil
}

// traverse goes depth first, and visits a part again each time that it comes to it.
func (g *graph) traverse(tx transaction, index table, part uint64, hopsLeft int) (visits int, err error) {
	if err := visit(tx, part); err != nil || hopsLeft == 0 {
		return 1, err
	}
	if g.found[hopsLeft], err = tx.keys(g.found[hopsLeft][:0], index, indexKey(part, 0), indexKey(part+1, 0)); err != nil {
		return 0, err
	}
	for _, key := range g.found[hopsLeft] {
		record, err := tx.get(connections, connectionOf(key))
		if err != nil {
			return 0, fmt.Errorf("connection %d: %w", connectionOf(key), err)
		}
		here, there := field(record, 0), field(record, 1)
		if index == toIndex {
			here, there = there, here
		}
		if here != part {
			return 0, fmt.Errorf("index %q has connection %d under part %d, not %d", tableNames[index], connectionOf(key), part, here)
		}
		n, err := g.traverse(tx, index, there, hopsLeft-1)
		if err != nil {
			return 0, err
		}
		visits += n
	}
	return visits + 1, nil
}
