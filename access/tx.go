package access

import (
	"context"
	"errors"
	"fmt"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// An Isolation is how a transaction that writes is kept apart from others.
type Isolation uint8

// The levels. Package libtp describes them.
const (
	Locking Isolation = iota
	Optimistic
	Snapshot
)

// String returns the level's name.
func (i Isolation) String() string {
	if names := [...]string{"locking", "optimistic", "snapshot"}; int(i) < len(names) {
		return names[i]
	}
	return fmt.Sprintf("isolation level %d", i)
}

// TxOptions says what kind of transaction to begin.
type TxOptions struct {
	// ReadOnly reads a snapshot, whatever the Isolation.
	ReadOnly  bool
	Isolation Isolation
	// Ordered makes it commit as the given Number of the Sequence. It is then
	// serializable, whatever the Isolation.
	Ordered  bool
	Sequence string
	Number   uint64
}

// A Tx is a transaction, for one goroutine at a time. The zero value is one that has
// ended, and is ready for Begin, Run or Resume.
type Tx struct {
	w       *work
	err     error  // what doomed it
	attempt uint32 // counts beginnings, so that a cursor knows its own
}

// work is a running transaction's state, which is pooled. What it does to read and
// write depends on which of view, owner and private are set:
//
//	owner           locking
//	view            read-only
//	view, private   optimistic, snapshot, or ordered and ahead of its turn
//	none            unprotected
type work struct {
	store   *Store
	txn     *txn.Txn // nil if unprotected
	call    *procmgr.Call
	ctx     context.Context
	opts    TxOptions
	endless bool // the context cannot end

	view    *txn.Snapshot
	owner   *lockmgr.Owner
	private *writeSet
	// altering is, while such a transaction changes the catalog, what it must not lose.
	altering *validation

	self         txn.ID       // zero until it logs
	readMode     lockmgr.Mode // for keys
	exclusive    lockmgr.Name // the key that it last locked for writing
	writes       uint64       // counts changes of what it would read
	garbage      bool         // it has left work for purge
	managed      bool         // by Run
	depth        int          // of Nested
	unseen       bool         // it is filling a file that nobody else can see
	replaced     chainRef     // by a final write, and not freed yet
	deletedCount uint64       // the highest of an unsorted duplicate that it has deleted
	races        int          // in a row: see raced

	uses    []use
	file    File
	reader  *logmgr.Reader
	cursors []*Cursor // idle

	key, padded, body []byte
	name              []byte  // lookUp's key
	named             [4]byte // and its value
}

// retry is what one attempt of Run passes to the next.
type retry struct {
	age       lockmgr.Age
	deadlocks int
	conflicts int
}

func (s *Store) newWork() *work {
	if w, ok := s.works.Get().(*work); ok {
		return w
	}
	w := &work{store: s, key: make([]byte, 0, 64)}
	if s.txns == nil {
		w.call = s.region.NewCall(context.Background())
	} else {
		w.txn, w.reader = s.txns.NewTxn(), s.log.NewReader()
		w.call = w.txn.Call()
	}
	w.file = File{store: s, call: w.call, cancellable: true}
	return w
}

func (s *Store) checkOptions(ctx context.Context, opts *TxOptions) error {
	if err := s.Ready(ctx); err != nil {
		return err
	}
	switch {
	case opts.Isolation > Snapshot:
		return fmt.Errorf("%w: there is no %s", errs.ErrInvalid, opts.Isolation)
	case opts.ReadOnly && opts.Ordered:
		return fmt.Errorf("%w: an ordered transaction stores its position, so it cannot be read-only", errs.ErrInvalid)
	case opts.ReadOnly:
		return nil
	case s.opts.ReadOnly:
		return fmt.Errorf("%w: the environment was opened for reading", errs.ErrReadOnly)
	case s.log == nil && (opts.Ordered || opts.Isolation != Locking):
		return needsProtection("isolation levels or ordered commits")
	}
	return nil
}

// Begin starts a transaction, whose waits end with ctx.
func (tx *Tx) Begin(ctx context.Context, s *Store, opts TxOptions) error {
	for {
		if err := tx.begin(ctx, s, &opts, &retry{}); !errors.Is(err, errs.ErrRestarted) {
			return err
		}
	}
}

func (tx *Tx) begin(ctx context.Context, s *Store, opts *TxOptions, last *retry) (err error) {
	if tx.w != nil {
		return fmt.Errorf("%w: the Tx is in use", errs.ErrInvalid)
	}
	if err := s.checkOptions(ctx, opts); err != nil {
		return err
	}
	w := tx.adopt(ctx, s, opts)
	if w.txn != nil {
		err = w.txn.Begin(ctx, func(*procmgr.Call) error { return w.start(last) })
	} else if err = ctx.Err(); err == nil {
		w.call.Reset(ctx)
		err = w.call.Do(func() error { return nil })
	}
	if err != nil {
		tx.release()
	}
	return err
}

func (tx *Tx) adopt(ctx context.Context, s *Store, opts *TxOptions) *work {
	w := s.newWork()
	w.ctx, w.endless, w.opts, w.readMode = ctx, ctx.Done() == nil, *opts, lockmgr.S
	tx.w, tx.err = w, nil
	tx.attempt++
	return w
}

// maxConflicts is how often Run lets a transaction lose before it takes locks.
const maxConflicts = 3

func (w *work) start(last *retry) (err error) {
	if w.opts.ReadOnly {
		w.view = w.txn.Snapshot(w.call)
		return nil
	}
	if err := w.store.recovery.Throttle(w.call); err != nil {
		return err
	}
	locking := w.opts.Isolation == Locking || last.conflicts >= maxConflicts
	if w.opts.Ordered {
		if locking, err = w.startInOrder(last.conflicts > 0); err != nil {
			return err
		}
	}
	if !locking {
		w.view, w.private = w.txn.Snapshot(w.call), newWriteSet()
		return nil
	}
	if w.owner, err = w.txn.Locks(w.call); err != nil {
		return err
	}
	// The usual deadlock is two readers of one key that both go on to write it.
	if last.deadlocks > 0 {
		w.owner.SetAge(last.age)
		w.readMode = lockmgr.U
	}
	return nil
}

// release ends the Tx, after the transaction under it.
func (tx *Tx) release() {
	w := tx.w
	tx.w = nil
	clear(w.uses)
	w.ctx, w.view, w.owner, w.private, w.uses = nil, nil, nil, nil, w.uses[:0]
	w.self, w.exclusive, w.writes, w.garbage, w.managed, w.unseen, w.depth = 0, lockmgr.Name{}, 0, false, false, false, 0
	w.deletedCount = 0
	if cap(w.padded) > MaxRecordSize {
		w.padded = nil
	}
	w.store.works.Put(w)
}

// Err returns what has doomed the transaction, if anything.
func (tx *Tx) Err() error {
	if tx == nil {
		return tx.usable()
	}
	return tx.err
}

func (tx *Tx) usable() error {
	switch {
	case tx == nil:
		return fmt.Errorf("%w: the transaction is nil", errs.ErrInvalid)
	case tx.w == nil:
		return errs.ErrTxDone
	}
	return tx.err
}

// do runs one operation inside the gate. A failure dooms the transaction, unless it
// is a plain refusal that has changed nothing.
func (tx *Tx) do(op func(w *work) error) error {
	if err := tx.usable(); err != nil {
		return err
	}
	w := tx.w
	writes := w.writes
	err := w.interrupted()
	if err == nil {
		err = w.call.Do(func() error {
			err := op(w)
			if w.view != nil {
				if expired := w.txn.CheckSnapshot(w.call); expired != nil && w.speculating() {
					return errNotItsTurn("it has waited too long")
				} else if expired != nil {
					return expired
				}
			}
			return err
		})
	}
	if err != nil && (w.writes != writes || !refusal(err)) {
		if errors.Is(err, ErrStale) && w.interrupted() != nil {
			err = w.interrupted() // which is why it was not tried again
		}
		tx.err = err
	}
	return err
}

func (w *work) interrupted() error {
	if w.endless {
		return nil
	}
	return w.ctx.Err()
}

func refusal(err error) bool {
	return errors.Is(err, errs.ErrNotFound) || errors.Is(err, errs.ErrExists) || errors.Is(err, errs.ErrTooLarge) ||
		errors.Is(err, errs.ErrInvalid) || errors.Is(err, errs.ErrReadOnly)
}

func (w *work) writable() error {
	if w.opts.ReadOnly {
		return fmt.Errorf("%w: the transaction cannot write", errs.ErrReadOnly)
	}
	return nil
}
