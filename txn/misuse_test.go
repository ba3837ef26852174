package txn_test

import (
	"testing"

	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

func TestTxnWithoutATransactionTouchesNothing(t *testing.T) {
	y, _ := openSimulated(t)
	overtaken := y.begin().add(0, 1)
	y.rebuild()
	ended := y.begin().add(1, 1)
	writer := ended.id()
	check(t, ended.Commit())
	for idle, want := range map[*txn.Txn]error{
		y.NewTxn(): txn.ErrTxDone, ended.Txn: txn.ErrTxDone, overtaken.Txn: txn.ErrRestarted,
	} {
		var failures [4]error
		y.do(func(c *procmgr.Call) {
			_, failures[0] = idle.Locks(c)
			_, failures[1] = idle.Append(c, addType, []byte{0, 1}, 2)
			failures[2], failures[3] = idle.RollbackTo(c, 0), idle.CheckSnapshot(c)
			if idle.KeepSnapshot(c); idle.ID(c) != 0 || idle.Savepoint(c) != 0 || idle.Snapshot(c).Sees(writer) {
				t.Error("it answers for a transaction")
			}
		})
		for _, err := range failures {
			wantError(t, err, want)
		}
	}
	y.want(values{0, 1})
	y.wantIdle()
}
