package libtp_test

import (
	"errors"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
)

// A read-only scan yields a batch of records without asking the engine, so each place in a batch
// is tried.
func TestAReadOnlyScanEndsWithItsTransaction(t *testing.T) {
	t.Parallel()
	env := envtest.New(t, nil)
	table := envtest.Table(t, env, "t", libtp.BTree())
	envtest.Update(t, env, fill(table, 1, 1000, noise[:100]))
	errOwn := errors.New("the caller's own")
	for want, end := range map[error]func(*libtp.Tx){
		errOwn:          func(tx *libtp.Tx) { tx.Doom(errOwn) },
		libtp.ErrTxDone: func(tx *libtp.Tx) { must(t, tx.Rollback()) },
	} {
		for last := 1; last < 200; last++ {
			tx, seen := envtest.Begin(t, env, libtp.ReadOnly()), 0
			for key := range table.All(tx) {
				if seen++; numberIn(key) != seen {
					t.Fatalf("record %d has the key %x", seen, key)
				}
				clear(key) // the scan must not go by what it has yielded
				if seen == last {
					end(tx)
				}
			}
			if seen != last {
				t.Fatalf("the transaction ended at record %d, and the scan at %d", last, seen)
			}
			wantError(t, tx.Err(), want)
			must(t, tx.Rollback())
		}
	}
}
