package main

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/internal/envtest"
)

func TestAnAlteredBalanceFailsTheNextRun(t *testing.T) {
	args := "--duration=10ms --dir=" + t.TempDir()
	env := envtest.Open(t, mustRun(t, args).Environment, nil)
	table := envtest.Table(t, env, "tellers", libtp.BTree())
	envtest.Update(t, env, func(tx *libtp.Tx) error {
		record, err := table.GetForUpdate(tx, libtp.RecordKey(7))
		if err != nil {
			return err
		}
		setAmount(record, amountOf(record)+1)
		return table.Put(tx, libtp.RecordKey(7), record)
	})
	if code, _, errs := command(t.Context(), args); code != cli.ExitFailed || !strings.Contains(errs, "do not balance") {
		t.Errorf("exit %d\n%s", code, errs)
	}
}

func TestTheAuditAccountsForEveryTransaction(t *testing.T) {
	ctx, cfg := t.Context(), &config{Mode: "nosync", Accounts: 10, Dir: t.TempDir()}
	b, err := openBank(ctx, cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := errors.Join(b.env.Verify(ctx), b.env.Close()); err != nil {
			t.Error(err)
		}
	}()
	s, err := (&library{bank: b}).session()
	if err = errors.Join(err, b.load(ctx, cfg, io.Discard)); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		name    string
		stored  []uint64
		claim   claim
		verdict string
	}{
		{"all there", []uint64{1, 2, 3}, claim{3, nil}, ""},
		{"doubts either way", []uint64{1, 3}, claim{4, []uint64{2, 3, 4}}, ""},
		{"one lost", []uint64{1, 3}, claim{3, []uint64{3}}, "lacks transaction 2"},
		{"the last lost", []uint64{1, 2}, claim{3, nil}, "lacks transaction 3"},
		{"one doubled", []uint64{1, 2, 2}, claim{3, []uint64{3}}, "twice"},
		{"one invented", []uint64{1, 2}, claim{1, nil}, "never began"},
	} {
		before, err := b.readBooks(ctx)
		for _, serial := range c.stored {
			err = errors.Join(err, s.transact(ctx, &transfer{amount: 5, serial: serial}))
		}
		if err != nil {
			t.Fatal(err)
		}
		_, err = b.audit(ctx, cfg.Accounts, before, []claim{c.claim})
		if c.verdict == "" && err != nil || c.verdict != "" && (!errors.Is(err, errUnbalanced) || !strings.Contains(err.Error(), c.verdict)) {
			t.Errorf("%s: got %v, want %q", c.name, err, c.verdict)
		}
	}
}
