package access

import (
	"bytes"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
)

// A verb is a kind of write.
type verb uint8

const (
	put verb = iota
	insert
	remove
	extend // an insert past the last record, whose key is not locked yet
)

// Put sets a key's value.
func (tx *Tx) Put(t *Table, key, value []byte) error { return tx.write(t, key, value, put) }

// Insert is Put that fails with ErrExists if the key has a value.
func (tx *Tx) Insert(t *Table, key, value []byte) error { return tx.write(t, key, value, insert) }

// Delete removes a key, if it is there.
func (tx *Tx) Delete(t *Table, key []byte) error { return tx.write(t, key, nil, remove) }

func (tx *Tx) write(t *Table, key, value []byte, how verb) error {
	var indexes []*Secondary
	err := tx.do(func(w *work) error {
		u, err := w.checkWrite(t, key, value, how)
		if err != nil || t.duplicates() {
			return err
		}
		if indexes = u.indexes; len(indexes) > 0 {
			return nil
		}
		return w.writeIn(u, w.storedKey(t, key), w.fullValue(t, value, how), how)
	})
	switch {
	case err != nil:
		return err
	case t.duplicates():
		return tx.writeDuplicate(t, key, value, how)
	case len(indexes) > 0:
		// The copies keep the arguments of all other writes off the heap.
		return tx.writeIndexed(t, indexes, nonNil(bytes.Clone(key)), t.pad([]byte{}, value), how)
	}
	return nil
}

func (w *work) checkWrite(t *Table, key, value []byte, how verb) (*use, error) {
	err := w.writable()
	if err == nil && how == remove {
		err = t.checkKey(key)
	} else if err == nil {
		err = t.checkRecord(key, value)
	}
	if err != nil {
		return nil, err
	}
	return w.use(t, lockmgr.IX)
}

// writeStored writes one record by its stored key, and nothing that goes with it.
func (tx *Tx) writeStored(t *Table, key, value []byte, how verb) error {
	return tx.do(func(w *work) error {
		if err := w.writable(); err != nil {
			return err
		}
		return w.write(t, key, value, how)
	})
}

// fullValue returns a value as it is stored.
func (w *work) fullValue(t *Table, value []byte, how verb) []byte {
	if len(value) >= t.length || how == remove {
		return value
	}
	w.padded = t.pad(w.padded[:0], value)
	return w.padded
}

func (w *work) write(t *Table, key, value []byte, how verb) error {
	u, err := w.use(t, lockmgr.IX)
	if err != nil {
		return err
	}
	return w.writeIn(u, key, value, how)
}

func (w *work) writeIn(u *use, key, value []byte, how verb) error {
	t := u.Table
	if w.private != nil {
		return w.buffer(u, key, value, how)
	}
	if !inline(len(key), len(value)) {
		// A wait or a refusal should come before the value is logged.
		if err := w.lockKey(t, key, lockmgr.X); err != nil {
			return err
		}
		if r, _, err := w.file.current(key, nil, u.near); err != nil {
			return err
		} else if how == insert && r.live() {
			return t.exists()
		}
	}
	var ref [chainRefSize]byte
	stored, now, err := w.storedForm(len(key), value, ref[:0])
	if err != nil {
		return err
	}
	if how == remove {
		now = ghostFlag
	}
	for {
		at, err := w.locateLocked(u, key, lockmgr.X)
		if err == nil {
			err = w.writeAt(u, at, key, stored, now, how)
		}
		if !w.file.again(err) {
			return w.afterWrite(u, key, stored, now, err)
		}
	}
}

// storedForm returns what a leaf holds for a value. A long one is written to a chain.
func (w *work) storedForm(keyLength int, value, buf []byte) ([]byte, flags, error) {
	if inline(keyLength, len(value)) {
		return value, 0, nil
	}
	var log logger
	if !w.final() {
		log = func(body []byte) (logmgr.LSN, error) { return w.logRecord(pieceType, body, unpieceSize) }
	}
	ref, err := w.file.writeChain(value, log)
	return ref.appendTo(buf), overflowFlag, err
}

func (w *work) logRecord(kind logmgr.Type, body []byte, undoSize int) (logmgr.LSN, error) {
	lsn, err := w.txn.Append(w.call, kind, body, undoSize)
	if err == nil {
		w.self = w.txn.ID(w.call)
		w.writes++
	}
	return lsn, err
}

// writeAt makes one attempt at a write. Whatever it has to wait for, it waits for
// without the page, and then asks to be called again.
func (w *work) writeAt(u *use, at place, key, stored []byte, now flags, how verb) error {
	f := &w.file
	if how == remove && !at.found {
		return at.check()
	}
	if at.leaf.no == 0 {
		return f.makeRoom(View{}, key, RecordSize(len(key), len(stored)))
	}
	var gap lockmgr.Name
	scanned := w.store.state.scanFlag(u.id)
	wasScanned := scanned.Load()
	guarded := wasScanned && !at.found && w.owner != nil && w.owner.WholeMode(lockmgr.Space(u.id)) != lockmgr.X
	if how == extend {
		gap = u.id.gapBefore(place{})
	} else if f.startTrail(); guarded {
		var err error
		if gap, err = f.gapAhead(u.id, &at, key); err != nil {
			return err
		}
	}
	if w.txn != nil {
		w.store.log.MakeRoom(w.call, 2*MaxRecordSize)
	}

	l, ok := at.leaf.view.Latch(w.call)
	if !ok {
		return ErrStale
	}
	var stop obstacle
	err := ErrStale
	if f.trailValid(at.leaf) && scanned.Load() == wasScanned {
		if err = nil; guarded {
			stop, err = w.enterGap(u, gap, key)
		}
		if err == nil && stop.mode == lockmgr.None {
			stop, err = w.changeRecord(u, at, l, key, stored, now, how)
		}
	}
	u.near = View{w.store.cache.Unlatch(w.call, l), at.leaf.no}

	switch {
	case err != nil:
		return err
	case stop.room != 0:
		return f.makeRoom(u.near, key, int(stop.room))
	case stop.mode != lockmgr.None:
		if err := w.lock(u.Table, stop.name, stop.mode); err != nil {
			return err
		}
		return ErrStale
	}
	return nil
}

// An obstacle is what a write must get before it is tried again: a lock, or room.
// Like a place, it is kept to four words.
type obstacle struct {
	name lockmgr.Name
	mode lockmgr.Mode
	room int32
}

// enterGap checks that a key may be inserted in a gap. The page is latched, so a scan
// that locks the gap from now on will see the key.
func (w *work) enterGap(u *use, gap lockmgr.Name, key []byte) (obstacle, error) {
	conflict, own := w.owner.Probe(w.call, gap, lockmgr.IX)
	if conflict {
		return obstacle{name: gap, mode: lockmgr.IX}, nil
	}
	// The key splits the gap, and the transaction's lock must cover both parts.
	if own.Covers(lockmgr.S) {
		return w.tryLock(u.id.gap(key), lockmgr.S)
	}
	return obstacle{}, nil
}

func (w *work) tryLock(name lockmgr.Name, mode lockmgr.Mode) (obstacle, error) {
	if ok, err := w.owner.TryLock(w.call, name, mode); ok || err != nil {
		return obstacle{}, err
	}
	return obstacle{name: name, mode: mode}, nil
}

// changeRecord logs and makes a change on a latched leaf, unless something is in its way.
func (w *work) changeRecord(u *use, at place, l bufmgr.Latched, key, stored []byte, now flags, how verb) (obstacle, error) {
	p := at.leaf.Page()
	var ch change // a literal would be built elsewhere, and copied
	ch.page, ch.pageLSN, ch.slot = bufmgr.PageID{File: u.file, Page: at.leaf.no}, l.Page().LSN(), at.i()
	ch.table, ch.key, ch.was, ch.now, ch.room, ch.after = u.id, key, absentFlag, now, len(stored), stored
	if at.found {
		old := p.record(at.i())
		ch.was, ch.other, ch.room = old.flags, old.version, max(len(old.stored), len(stored))
		if old.writer == w.self && w.self != 0 {
			ch.room = max(ch.room, p.room(p.slot(at.i()))) // an earlier change may be undone too
		}
		switch {
		case how == remove && !old.live():
			return obstacle{}, nil
		case how == remove:
			ch.now |= old.flags
		case how != put && old.live():
			return obstacle{}, u.exists()
		default:
			ch.offset, ch.before, ch.after = ch.diff(old.stored, stored)
			ch.removed = len(ch.before)
		}
	}
	if growth := ch.growth(p); growth > p.Free() {
		return obstacle{room: int32(growth)}, nil
	}
	// Only now is the number surely this appender's. Another that locked it and went
	// to make room would keep the rest waiting for its commit.
	if how == extend && w.owner != nil {
		if stop, err := w.tryLock(u.id.key(key), lockmgr.X); err != nil || stop.mode != lockmgr.None {
			return stop, err
		}
	}
	replaced, replaces := ch.replacedChain()
	if w.final() {
		return obstacle{}, w.changeForGood(&ch, l, replaced)
	}
	w.body = ch.encode(w.body)
	lsn, err := w.logRecord(changeType, w.body, ch.undoSize())
	if err != nil {
		return obstacle{}, err
	}
	ch.applyTo(p, version{w.self, lsn})
	l.MarkDirty(lsn)
	if replaces || ch.leavesGhost() {
		w.store.noteGarbage(w.call, lsn, lsn)
		w.garbage = true
	}
	return obstacle{}, nil
}

// final reports whether writes are never undone, and leave no older version: in an
// unprotected Store, and in a file that nobody else can see yet.
func (w *work) final() bool { return w.txn == nil || w.unseen }

func (w *work) changeForGood(ch *change, l bufmgr.Latched, replaced chainRef) (err error) {
	lsn := ch.pageLSN
	if w.txn != nil {
		ch.before = nil
		w.body = ch.encode(w.body)
		if lsn, err = w.store.log.Append(w.call, nil, restoreType, w.body, logmgr.NoUndo); err != nil {
			return err
		}
	}
	w.writes++
	w.replaced = replaced
	ch.applyTo((*Page)(l.Page()), version{})
	l.MarkDirty(lsn)
	return nil
}

// afterWrite does at once for a final write what purge does for others.
func (w *work) afterWrite(u *use, key, stored []byte, now flags, result error) error {
	if !w.final() {
		return result
	}
	unwanted := w.replaced
	if w.replaced = (chainRef{}); now&overflowFlag != 0 && result != nil {
		unwanted, _ = decodeChainRef(stored)
	}
	var err error
	if unwanted.first != 0 {
		err = w.file.dropChain(unwanted)
	} else if now&ghostFlag != 0 && result == nil {
		_, err = w.file.removeGhosts(u.Table, key, everything, &u.near)
	}
	if err != nil {
		return err
	}
	return result
}
