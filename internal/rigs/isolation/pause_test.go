package isolation

import (
	"encoding/hex"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/libtp/libtp"
)

func (r *rig) pause(tx *libtp.Tx, limit time.Duration) []byte {
	r.Helper()
	token, err := tx.Pause(limit)
	r.ok(err)
	return token
}

func (r *rig) resume(token []byte) *libtp.Tx {
	r.Helper()
	tx, err := r.env.Resume(r.Context(), token)
	r.ok(err)
	r.Cleanup(func() { r.ok(tx.Rollback()) })
	return tx
}

func (r *rig) refuses(token []byte, want error) {
	r.Helper()
	_, err := r.env.Resume(r.Context(), token)
	r.fails(err, want)
}

// The relay resumes a transaction, does touch if it may write, and pauses it again.
var relay = childRole("relay", func(env *libtp.Env, r rows, args []string) (string, error) {
	token, err := hex.DecodeString(args[0])
	if err != nil {
		return "", err
	}
	tx, err := env.Resume(background, token)
	if err != nil {
		return "", err
	}
	if err := r.touch(tx); err != nil && !errors.Is(err, libtp.ErrReadOnly) {
		return "", err
	}
	token, err = tx.Pause(patience)
	return hex.EncodeToString(token), err
})

// viaRelay hands a transaction to another process, which hands it back and is killed.
func (r *rig) viaRelay(tx *libtp.Tx) []byte {
	first := r.pause(tx, patience)
	r.fails(tx.Commit(), libtp.ErrTxDone)
	second, err := hex.DecodeString(r.inChild(relay, hex.EncodeToString(first)))
	r.ok(err)
	r.refuses(first, libtp.ErrNotFound)
	return second
}

func TestTransactionGoesOnInAnotherProcess(t *testing.T) {
	inTurn, early := kind{"in turn", libtp.InOrder(sequence, 1)}, kind{"ahead of turn", libtp.InOrder(sequence, 2)}
	eachKind(t, append([]kind{inTurn, early}, levels...), func(r *rig, k kind) {
		r.store(untouched)
		tx := r.begin(k.option)
		r.ok(r.write(tx, state{20: "first", 70: "first"}))
		token := r.viaRelay(tx)
		r.checkpoint()
		switch k {
		case locking, inTurn:
			r.guardsTouch(k)
		case early:
			r.update(func(*libtp.Tx) error { return nil }, inTurn.option)
		}
		tx = r.resume(token)
		r.refuses(token, libtp.ErrNotFound)
		r.ok(r.put(tx, 70, absent))
		r.sees(tx, touched)
		r.holds(untouched)
		r.ok(tx.Commit())
		r.holds(touched)
		if at := r.position(); at != map[kind]uint64{inTurn: 1, early: 2}[k] {
			r.Errorf("the position is %d", at)
		}
	})
}

func TestPausedTransactionKeepsItsSnapshotAndItsReads(t *testing.T) {
	eachKind(t, []kind{readOnly, optimistic, snapshot}, func(r *rig, k kind) {
		r.store(untouched)
		rival := r.begin()
		r.ok(r.write(rival, state{42: "phantom", 50: absent}))
		token := r.viaRelay(r.begin(k.option))
		r.ok(rival.Commit())
		r.checkpoint()

		tx := r.resume(token)
		if value, err := r.get(tx, 60); err != nil || value != untouched[60] {
			r.Fatalf("read %q: %v", value, err)
		}
		switch k {
		case optimistic:
			r.fails(tx.Commit(), libtp.ErrConflict)
		case snapshot:
			r.sees(tx, touched)
			r.ok(tx.Commit())
		default:
			r.sees(tx, untouched)
		}
	})
}

func TestPausedTransactionIsRolledBackIfNobodyResumesIt(t *testing.T) {
	eachKind(t, levels, func(r *rig, k kind) {
		r.store(untouched)
		tx := r.begin(k.option)
		r.ok(r.touch(tx))
		_, err := tx.Pause(0)
		r.fails(err, libtp.ErrInvalid)
		token := r.pause(tx, time.Millisecond)
		r.await("the pause to expire", func() bool { return r.stats().Transactions.Paused == 0 })
		r.refuses(token, libtp.ErrNotFound)
		r.sees(r.begin(), untouched)
		if left := r.stats().Transactions; left.Writers+left.Snapshots != 0 {
			r.Errorf("it has left %+v", left)
		}
	})
}

func TestPausedTransactionEndsWithTheSharedMemory(t *testing.T) {
	r := newRig(t, methods[0])
	r.store(untouched)
	for _, end := range []func(){func() { r.rebuild() }, func() { r = r.reopen() }} {
		tx := r.begin()
		r.ok(r.touch(tx))
		token := r.pause(tx, patience)
		end()
		r.refuses(token, libtp.ErrNotFound)
		r.update(func(tx *libtp.Tx) error { r.sees(tx, untouched); return nil })
	}
}

func TestGarbledTokenIsRefusedAndCostsNothing(t *testing.T) {
	r := newRig(t, methods[0])
	tx := r.begin(optimistic.option)
	r.ok(r.put(tx, 1, "a"))
	token := r.pause(tx, patience)
	for i := range token {
		garbled := slices.Clone(token)
		garbled[i] ^= 1 << (i % 8)
		r.refuses(garbled, libtp.ErrInvalid)
		r.refuses(token[:i], libtp.ErrInvalid)
	}
	newRig(t, methods[0]).refuses(token, libtp.ErrNotFound)
	r.ok(r.resume(token).Commit())
	r.holds(state{1: "a"})
}
