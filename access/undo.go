package access

import (
	"fmt"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// undoChange puts a record back as it was, version and all. An undone insert leaves
// a ghost, since a gap lock may be named by its key.
func (s *Store) undoChange(c *procmgr.Call, chain *logmgr.Chain, r *logmgr.Record) error {
	var done change
	if err := done.decode(r); err != nil {
		return err
	}
	_, f, err := s.tableOf(c, done.table)
	if err != nil {
		return s.forgive(err)
	}
	s.log.MakeRoom(c, done.undoSize())
	for err = ErrStale; f.again(err); {
		err = f.restore(chain, r, &done)
	}
	if done.table == catalogID {
		s.wakeAllTurns(c) // it may have been a sequence's position
	}
	return s.forgive(err)
}

func (f *File) restore(chain *logmgr.Chain, r *logmgr.Record, done *change) error {
	s, c := f.store, f.call
	at, err := f.locate(done.key, View{})
	if err != nil {
		return err
	}
	missing := func() string { return fmt.Sprintf("it lacks the record that the log has at LSN %d", r.LSN) }
	if at.leaf.no == 0 {
		return f.corrupt(Root, missing())
	}
	l, ok := at.leaf.view.Latch(c)
	if !ok {
		return ErrStale
	}
	defer s.cache.Unlatch(c, l)
	p := at.leaf.Page()
	ch := change{
		page: bufmgr.PageID{File: f.id, Page: at.leaf.no}, pageLSN: l.Page().LSN(), slot: at.i(), room: p.room(p.slot(at.i())),
		table: done.table, key: done.key, was: done.now, now: done.was, other: done.other,
		offset: done.offset, removed: len(done.after), after: done.before,
	}
	if done.inserts() {
		ch.now, ch.room = ghostFlag, 0
	}
	if !at.found || p.record(at.i()).lsn != r.LSN || !ch.suits(p) {
		return f.corrupt(at.leaf.no, missing())
	}
	lsn, err := s.log.Compensate(c, chain, r, restoreType, ch.encode(nil))
	if err != nil {
		return err
	}
	ch.applyTo(p, ch.other)
	l.MarkDirty(lsn)
	if ch.leavesGhost() {
		s.noteGarbage(c, lsn, lsn)
	}
	return nil
}

// earlier turns a copy of a key's record into the version before it. Records go by
// value, here and in its callers, or the user's buffer would have to be on the heap.
func earlier(c *procmgr.Call, reader *logmgr.Reader, key []byte, r record) (record, error) {
	c.Check()
	var ch change
	logged, err := reader.Read(c, r.lsn)
	if err == nil {
		err = ch.decode(logged)
	}
	if err != nil {
		return r, err
	}
	r, ok := ch.revert(r)
	if !ok || logged.Type != changeType || string(ch.key) != string(key) {
		return r, malformed(logged)
	}
	return r, nil
}
