package main

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/progress"
)

const (
	tellers     = 100
	branches    = 10
	recordSize  = 100
	historySize = 50
	maxAmount   = 999_999
	loadBatch   = 10_000
)

// The tables of balances, in the order in which a transaction locks them.
const (
	account = iota
	teller
	branch
	balanceTables
)

var tableNames = [balanceTables]string{"accounts", "tellers", "branches"}

func rowCounts(accounts uint64) [balanceTables]uint64 {
	return [balanceTables]uint64{accounts, tellers, branches}
}

// A bank is the four tables. Keys count from zero, and every record begins with an amount.
type bank struct {
	env      *libtp.Env
	balances [balanceTables]*libtp.Table
	history  *libtp.Table
}

func amountOf(record []byte) int64     { return int64(binary.LittleEndian.Uint64(record)) }
func setAmount(record []byte, n int64) { binary.LittleEndian.PutUint64(record, uint64(n)) }

// A transfer is one transaction. Its client and serial number go into the history, so that
// the audit can account for each one.
type transfer struct {
	amount         int64
	ids            [balanceTables]uint64
	client, serial uint64
}

func (t *transfer) draw(random *rand.Rand, accounts uint64) {
	who := random.Uint64N(tellers)
	t.ids = [balanceTables]uint64{random.Uint64N(accounts), who, who / (tellers / branches)}
	t.amount = random.Int64N(2*maxAmount+1) - maxAmount
}

func (t *transfer) encode(entry *[historySize]byte) {
	for i, n := range [...]uint64{uint64(t.amount), t.client, t.serial, t.ids[account], t.ids[teller], t.ids[branch]} {
		binary.LittleEndian.PutUint64(entry[8*i:], n)
	}
}

func authorOf(entry []byte) (client, serial uint64) {
	return binary.LittleEndian.Uint64(entry[8:]), binary.LittleEndian.Uint64(entry[16:])
}

func openBank(ctx context.Context, cfg *config) (*bank, error) {
	env, err := libtp.Open(cfg.envDir(), &libtp.Options{
		CacheSize: int64(cfg.Cache), RegionDir: cfg.RegionDir,
		NoSync: cfg.mode().noSync, Unprotected: cfg.mode().unprotected,
	})
	if err != nil {
		return nil, err
	}
	b := &bank{env: env}
	b.history, err = env.Table(ctx, "history", libtp.Recno(historySize))
	for i := 0; i < balanceTables && err == nil; i++ {
		b.balances[i], err = env.Table(ctx, tableNames[i], libtp.BTree())
	}
	if err != nil {
		return nil, errors.Join(err, env.Close())
	}
	return b, nil
}

// load adds the rows that are missing, so it also finishes a load that was interrupted. It
// leaves no dirty page for the run to pay for.
func (b *bank) load(ctx context.Context, cfg *config, stderr io.Writer) error {
	for i, rows := range rowCounts(cfg.Accounts) {
		if err := b.fill(ctx, b.balances[i], rows, stderr); err != nil {
			return err
		}
	}
	if cfg.mode().unprotected {
		return b.env.Sync(ctx)
	}
	return b.env.Checkpoint(ctx)
}

func (b *bank) fill(ctx context.Context, table *libtp.Table, rows uint64, stderr io.Writer) error {
	var next uint64
	err := b.env.View(ctx, func(tx *libtp.Tx) error {
		if c := table.Cursor(tx); c.Last() && len(c.Key()) == 8 {
			next = binary.BigEndian.Uint64(c.Key()) + 1
		}
		return nil
	})
	if err != nil || next >= rows {
		return err
	}
	bar := progress.New(stderr, "loading "+table.Name(), int64(rows-next))
	defer bar.Close()
	key, record := make([]byte, 8), make([]byte, recordSize)
	for ; next < rows && ctx.Err() == nil; next += loadBatch {
		end := min(next+loadBatch, rows)
		// Ctrl-C waits for the batch, since an unprotected bank could not undo half of one.
		err := b.env.Update(context.WithoutCancel(ctx), func(tx *libtp.Tx) error {
			for id := next; id < end; id++ {
				binary.BigEndian.PutUint64(key, id)
				if err := table.Put(tx, key, record); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		bar.Add(int64(end - next))
	}
	return ctx.Err()
}
