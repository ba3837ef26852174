package access

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/google/btree"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/lockmgr"
)

// maxPrivateSize is how many bytes an optimistic or snapshot transaction can hold of
// what it has written and, if optimistic, of the keys that it has read.
const maxPrivateSize = 64 << 20

// itemOverhead is about what the sets spend on an item, besides its bytes.
const itemOverhead = 96

// An item is a key that has been written, or read. Its fields are exported for the
// token of a paused transaction.
type item struct {
	Table   tableID
	Key     []byte
	Value   []byte
	Deleted bool
}

func (a item) size() int { return itemOverhead + len(a.Key) + len(a.Value) }

func itemBefore(a, b item) bool {
	return cmp.Or(cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key)) < 0
}

// A span is a range of keys that has been read: [From, To), or on to the end if Open.
type span struct {
	Table    tableID
	From, To []byte
	Open     bool
}

// A guess is the numbers that an ordered transaction has appended under, which are
// right if the table still ends at Base when its turn comes.
type guess struct {
	Table      tableID
	Base, Last uint64
	Appended   bool // or else only Last matters
}

// A writeSet is what a transaction that reads a snapshot has yet to do.
type writeSet struct {
	writes    *btree.BTreeG[item]
	writeSize int
	// What was read stays when a nested transaction is undone, since its caller
	// has learnt from it.
	reads     *btree.BTreeG[item]
	spans     []span
	guesses   []guess
	readSize  int
	tables    map[tableID]*Table // that have been used, in this process
	preparing bool
}

func newWriteSet() *writeSet {
	const degree = 16
	nodes := btree.NewFreeListG[item](0)
	return &writeSet{
		writes: btree.NewWithFreeListG(degree, itemBefore, nodes),
		reads:  btree.NewWithFreeListG(degree, itemBefore, nodes),
		tables: map[tableID]*Table{},
	}
}

func (s *writeSet) get(t tableID, key []byte) (item, bool) {
	return s.writes.Get(item{Table: t, Key: key})
}

// savedWrites is a writeSet's writes at one moment. Saving costs no copy until one of
// the two changes.
type savedWrites struct {
	writes *btree.BTreeG[item]
	size   int
}

func (s *writeSet) save() savedWrites {
	if s == nil {
		return savedWrites{}
	}
	return savedWrites{s.writes.Clone(), s.writeSize}
}

func (s *writeSet) restore(saved savedWrites) {
	if s != nil {
		s.writes, s.writeSize = saved.writes, saved.size
	}
}

// beyond returns a table's first write in a direction from an edge, as a batch has it.
func (s *writeSet) beyond(t tableID, forward, strict bool, edge []byte) (next item, ok bool) {
	pivot := item{Table: t, Key: edge}
	visit := func(it item) bool {
		if it.Table == pivot.Table && bytes.Equal(it.Key, pivot.Key) && (strict || !forward) {
			return true
		}
		next, ok = it, it.Table == t
		return false
	}
	if forward {
		s.writes.AscendGreaterOrEqual(pivot, visit)
		return next, ok
	}
	if len(edge) == 0 {
		pivot.Key = bytes.Repeat([]byte{0xff}, MaxStoredKeySize+1)
	}
	s.writes.DescendLessOrEqual(pivot, visit)
	return next, ok
}

// forget drops the writes to a table.
func (s *writeSet) forget(t tableID) {
	for it, ok := s.beyond(t, true, false, nil); ok; it, ok = s.beyond(t, true, false, nil) {
		s.writes.Delete(it)
		s.writeSize -= it.size()
	}
}

// admit fails if the transaction cannot hold more bytes.
func (w *work) admit(more int) error {
	switch {
	case w.private.writeSize+w.private.readSize+more <= maxPrivateSize:
		return nil
	case w.speculating():
		return errNotItsTurn("it is too large")
	}
	return fmt.Errorf("%w: a transaction at the %s level holds at most %d MiB in memory; use Locking, which has no limit",
		errs.ErrTooLarge, w.opts.Isolation, maxPrivateSize>>20)
}

// validatesReads reports whether the transaction is serializable.
func (w *work) validatesReads() bool { return w.opts.Isolation == Optimistic || w.opts.Ordered }

func (w *work) noteRead(t tableID, key []byte, forUpdate bool) error {
	it := item{Table: t, Key: key}
	if !w.validatesReads() && !forUpdate || w.private.reads.Has(it) {
		return nil
	}
	if err := w.admit(it.size()); err != nil {
		return err
	}
	it.Key = bytes.Clone(key)
	w.private.reads.ReplaceOrInsert(it)
	w.private.readSize += it.size()
	return nil
}

// buffer is a write that waits for the commit.
func (w *work) buffer(u *use, key, value []byte, how verb) error {
	if t := u.Table; how == insert {
		if _, err := w.get(t, key, nil, lockmgr.X); err == nil {
			return t.exists()
		} else if err != t.notFound { //nolint:errorlint // Any other ErrNotFound is about the table.
			return err
		}
	}
	if err := w.admit(itemOverhead + len(key) + len(value)); err != nil {
		return err
	}
	if u.numbered && how != remove && w.speculating() {
		g := w.private.guessFor(u.id)
		g.Last = max(g.Last, numberOf(key)) // the number stays used, whatever becomes of the record
	}
	both := append(append(make([]byte, 0, len(key)+len(value)), key...), value...)
	it := item{u.id, both[:len(key):len(key)], both[len(key):], how == remove}
	if old, replaced := w.private.writes.ReplaceOrInsert(it); replaced {
		w.private.writeSize -= old.size()
	}
	w.private.writeSize += it.size()
	w.writes++
	return nil
}

// bufferAppend takes its number at once, since the caller needs it.
func (w *work) bufferAppend(u *use, value []byte) (number uint64, err error) {
	var floor uint64
	for it, ok := w.private.beyond(u.id, false, false, nil); ok; it, ok = w.private.beyond(u.id, false, true, it.Key) {
		if !it.Deleted {
			floor = numberOf(it.Key)
			break
		}
	}
	if w.speculating() {
		number, err = w.guessNumber(u.id, floor)
	} else {
		number, err = w.reserveNumber(floor)
	}
	if err == nil {
		err = w.noteRead(u.id, w.numberKey(number), true)
	}
	if err != nil {
		return 0, err
	}
	return number, w.buffer(u, w.numberKey(number), value, put)
}
