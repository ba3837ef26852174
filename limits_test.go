package libtp_test

import (
	"math"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

func TestWhatIsOverALimitIsRefusedAndTheTransactionGoesOn(t *testing.T) {
	env, table := unchanging(t, libtp.BTree())
	vast, long := make([]byte, libtp.MaxValueSize+1), strings.Repeat("n", 1025) // never touched, so not resident
	eachLevel(t, func(t *testing.T, level libtp.TxOption) {
		tx := envtest.Begin(t, env, level)
		keyedCalls(table, tx, noise[:libtp.MaxKeySize+1]).mustFail(t, libtp.ErrTooLarge, `"t"`, "2048")
		writesOf(table, tx, number(2), vast).mustFail(t, libtp.ErrTooLarge, `"t"`, "1073741824")
		calls{
			"name":     func() error { return failure(tx.CreateTable(long, libtp.BTree())) },
			"new name": func() error { return tx.RenameTable("t", long) },
			"length":   func() error { return failure(tx.CreateTable("new", libtp.Recno(math.MaxInt))) },
		}.mustFail(t, libtp.ErrTooLarge, "limit")
		must(t, tx.Commit())
	})
}

func TestRecnoRefusesWhatIsNoRecord(t *testing.T) {
	env, table := unchanging(t, libtp.Recno(8))
	eachLevel(t, func(t *testing.T, level libtp.TxOption) {
		tx := envtest.Begin(t, env, level)
		keyedCalls(table, tx, []byte("1")).mustFail(t, libtp.ErrInvalid, "RecordKey")
		writesOf(table, tx, number(0), nil).mustFail(t, libtp.ErrInvalid, "from 1")
		writesOf(table, tx, number(2), noise[:9]).mustFail(t, libtp.ErrTooLarge, "the limit is 8")
		wantError(t, failure(table.Append(tx, noise[:9])), libtp.ErrTooLarge)
		wantError(t, failure(table.Get(tx, number(0))), libtp.ErrNotFound)
		must(t, tx.Commit())
	})
}

func TestAppendStopsAtTheHighestNumber(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, nil)
	eachShape(t, func(t *testing.T, s shape) {
		if !s.numbered {
			return
		}
		table := envtest.Table(t, env, s.name, s.method, s.opts...)
		eachLevel(t, func(t *testing.T, level libtp.TxOption) {
			envtest.Update(t, env, func(tx *libtp.Tx) error {
				must(t, table.Put(tx, libtp.RecordKey(math.MaxUint64), nil))
				wantError(t, failure(table.Append(tx, noise[:s.length])), libtp.ErrTooLarge)
				return nil
			}, level)
			wantCount(t, env, table, 1)
		})
	})
}
