package access

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// A token is what a paused transaction had in its process. It is good only while the
// region lives, so its encoding is no part of the on-disk format.
type token struct {
	Pass    txn.Pass
	Options TxOptions
	Garbage bool

	Private       bool
	Writes, Reads []item
	Spans         []span
	Guesses       []guess
	ReadSize      int
}

const tokenMagic seal.Magic = "libtpTOK"

// Pause ends the Tx, and returns a token with which any process can resume the
// transaction within the limit.
func (tx *Tx) Pause(limit time.Duration) ([]byte, error) {
	if err := tx.endable("Pause"); err != nil {
		return nil, err
	}
	w := tx.w
	switch {
	case tx.err != nil:
		return nil, tx.err
	case w.txn == nil:
		return nil, needsProtection("paused transactions")
	case limit <= 0:
		return nil, fmt.Errorf("%w: a pause needs a time limit above zero", errs.ErrInvalid)
	}
	t := token{Options: w.opts, Garbage: w.garbage}
	if s := w.private; s != nil {
		t.Private, t.Spans, t.Guesses, t.ReadSize = true, s.spans, s.guesses, s.readSize
		s.writes.Ascend(func(it item) bool { t.Writes = append(t.Writes, it); return true })
		s.reads.Ascend(func(it item) bool { t.Reads = append(t.Reads, it); return true })
	}
	var body bytes.Buffer
	if t.Pass, tx.err = w.txn.Pause(limit); tx.err == nil {
		tx.err = gob.NewEncoder(&body).Encode(t)
	}
	if tx.release(); tx.err != nil {
		return nil, tx.err
	}
	return tokenMagic.Wrap(0, body.Bytes()), nil
}

// Resume is Begin for a paused transaction.
func (tx *Tx) Resume(ctx context.Context, s *Store, encoded []byte) error {
	var t token
	_, body, err := tokenMagic.Parse("token", encoded)
	if err != nil || gob.NewDecoder(bytes.NewReader(body)).Decode(&t) != nil {
		return fmt.Errorf("%w: this is not the token of a paused transaction", errs.ErrInvalid)
	}
	if err := s.checkOptions(ctx, &t.Options); err != nil {
		return err
	}
	if s.txns == nil {
		return needsProtection("paused transactions")
	}
	if tx.w != nil {
		return fmt.Errorf("%w: the Tx is in use", errs.ErrInvalid)
	}
	w := tx.adopt(ctx, s, &t.Options)
	if w.view, err = w.txn.Resume(ctx, t.Pass); err != nil {
		tx.release()
		return err
	}
	if w.garbage = t.Garbage; t.Private {
		w.private = t.writeSet()
	}
	err = w.txn.Do(func(c *procmgr.Call) (err error) {
		if w.self = w.txn.ID(c); w.view == nil {
			w.owner, err = w.txn.Locks(c)
		}
		return err
	})
	if err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return nil
}

func (t *token) writeSet() *writeSet {
	s := newWriteSet()
	s.spans, s.guesses, s.readSize = t.Spans, t.Guesses, t.ReadSize
	for _, it := range t.Writes {
		s.writes.ReplaceOrInsert(it)
		s.writeSize += it.size()
	}
	for _, it := range t.Reads {
		s.reads.ReplaceOrInsert(it)
	}
	return s
}
