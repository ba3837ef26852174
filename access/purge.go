package access

import (
	"errors"
	"math"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/failpoint"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/txn"
)

// everything is the horizon of an unprotected Store.
const everything = txn.ID(math.MaxUint64)

// A chore is a key that a log record has left work for.
type chore struct {
	table tableID
	file  bufmgr.FileID // a compaction since leaves nothing to do
	key   []byte
	ghost bool
	chain chainRef // that was replaced, or zero
	// since is, for a dropped table, a position after the last change to its file.
	since logmgr.LSN
}

// A leftover record is a chore for a ghost: the table and the file in 4 bytes each, since in
// 8, and the key.
const leftoverHeader = 16

// choreOf returns the work in a record, and whether there is any.
func choreOf(r *logmgr.Record) (chore, bool, error) {
	switch r.Type {
	case changeType, restoreType:
		var ch change
		err := ch.decode(r)
		ref, replaces := ch.replacedChain()
		if !replaces {
			ref = chainRef{}
		}
		return chore{table: ch.table, file: ch.page.File, key: ch.key, ghost: ch.leavesGhost(), chain: ref}, replaces || ch.leavesGhost(), err
	case leftoverType:
		if len(r.Body) < leftoverHeader {
			return chore{}, false, malformed(r)
		}
		return chore{
			table: tableID(le.Uint32(r.Body)), file: bufmgr.FileID(le.Uint32(r.Body[4:])),
			since: logmgr.LSN(le.Uint64(r.Body[8:])), key: r.Body[leftoverHeader:], ghost: true,
		}, true, nil
	}
	return chore{}, false, nil
}

type roundResult struct {
	unfinished      bool // there is more that could be done now
	needsCheckpoint bool // before a file can be removed
}

// A round is one stretch of purge.
type round struct {
	roundResult
	store   *Store
	call    *procmgr.Call
	horizon txn.ID
	reader  *logmgr.Reader
	targets map[tableID]*target // nil for a table that is gone
}

type target struct {
	table *Table
	file  *File
	near  View
}

var errRoundOver = errors.New("the round is over")

// purgeRound does some of the work that was logged before limit, unless another is at it.
func (s *Store) purgeRound(c *procmgr.Call, limit logmgr.LSN) (roundResult, error) {
	g := &s.state.garbage
	if s.pendingGarbage(c) == 0 || !g.role.TryLock(c) {
		return roundResult{}, nil
	}
	g.notes.Store(0)
	// The horizon comes first: garbage before it has been noted by then.
	p := round{store: s, call: c, horizon: s.recovery.Horizon(c), reader: s.log.NewReader(), targets: map[tableID]*target{}}
	at, last := g.stretch(c)
	from, stop, budget := at, min(logmgr.LSN(p.horizon), last+1, limit), roundRecords
	var err error
	if from != 0 && from < stop {
		err = s.log.NewReader().Scan(c, from, stop, func(r *logmgr.Record) error {
			if budget--; budget < 0 {
				return errRoundOver
			}
			if err := p.visit(r); err != nil {
				return err
			}
			at = r.End()
			return nil
		})
		if err != nil || stop <= last {
			last = 0
		}
		g.advance(c, at, last)
	}
	g.role.Unlock(c)
	if p.unfinished = errors.Is(err, errRoundOver); p.unfinished {
		err = nil
	}
	return p.roundResult, err
}

func (p *round) visit(r *logmgr.Record) error {
	work, some, err := choreOf(r)
	if err == nil && some {
		failpoint.Hit(failpoint.Purge)
		err = p.do(work)
	}
	// Damage stays as it is, and must not keep the log from being trimmed.
	if errors.Is(err, errs.ErrCorrupt) {
		p.store.opts.Logger.Error("libtp: purge met damage, and passed over it", "error", err)
		return nil
	}
	return err
}

func (p *round) do(work chore) error {
	t, err := p.target(work.table)
	if t == nil || t.file.id != work.file {
		return err
	}
	if work.chain.first != 0 {
		if err := p.freeUnlessReachable(t, work.key, work.chain); err != nil {
			return err
		}
	}
	if !work.ghost {
		return nil
	}
	if id, ok := idOfEntry(work.key); ok && work.table == catalogID {
		if done, err := p.removeFile(id, work); !done {
			return err
		}
	}
	locked, err := t.file.removeGhosts(t.table, work.key, p.horizon, &t.near)
	if err == nil && locked {
		err = p.putOff(work)
	}
	return err
}

// target returns a table as it was at the horizon, or nil if it did not exist then. What
// has been done to its entry since may yet be undone.
func (p *round) target(id tableID) (*target, error) {
	s := p.store
	if t, known := p.targets[id]; known {
		return t, nil
	}
	t := &target{table: s.catalog, file: s.catalogFile(p.call)}
	if id != catalogID {
		r, err := s.newestEntry(p.call, id)
		for err == nil && r.writer >= p.horizon {
			r, err = earlier(p.call, p.reader, id.catalogKey(), r)
		}
		if t = nil; err == nil && r.live() {
			t = new(target)
			t.table, t.file, err = s.openStored(p.call, id, id.label(), r.stored)
		}
		if err != nil {
			return nil, err
		}
	}
	p.targets[id] = t
	return t, nil
}

// putOff logs a chore again, so that the log behind it can go.
func (p *round) putOff(work chore) error {
	body := le.AppendUint32(le.AppendUint32(nil, uint32(work.table)), uint32(work.file))
	body = append(le.AppendUint64(body, uint64(work.since)), work.key...)
	lsn, err := p.store.log.Append(p.call, nil, leftoverType, body, logmgr.NoUndo)
	if err == nil {
		p.store.noteGarbage(p.call, lsn, lsn)
	}
	return err
}

// removeFile removes a dropped table's file, once a checkpoint has made sure that no
// redo will look for it. So a file that redo cannot find is always damage.
func (p *round) removeFile(id tableID, work chore) (done bool, err error) {
	r, err := p.store.newestEntry(p.call, id)
	if err != nil || r.live() || r.writer >= p.horizon || r.flags&absentFlag != 0 {
		return false, err
	}
	file, err := p.store.fileOfGhost(id, r)
	if err != nil {
		return false, err
	}
	if p.targets[id] = nil; work.since == 0 {
		// An appender whose snapshot has just been given up may still hold the meta page, and
		// be about to log a change of it. Reading the page, if there is one, waits for that.
		_, _ = p.store.cache.Get(p.call, bufmgr.PageID{File: file, Page: metaPage})
		work.since = p.store.log.End(p.call)
	}
	if p.store.recovery.RedoFrom(p.call) < work.since {
		p.needsCheckpoint = true
		return false, p.putOff(work)
	}
	err = p.store.cache.RemoveFile(p.call, file)
	failpoint.Hit(failpoint.FileRemoved)
	return err == nil, err
}

// fileOfGhost returns the file that an entry which is no longer live has left. If its
// creation was undone it is empty, and the file is the one that it was made with.
func (s *Store) fileOfGhost(id tableID, r record) (bufmgr.FileID, error) {
	if len(r.stored) == 0 {
		return bufmgr.FileID(id), nil
	}
	e, err := s.decodeEntry(r.stored)
	if err != nil {
		return 0, err
	}
	return e.file, nil
}

// freeUnlessReachable frees a chain that a change replaced, unless the change was
// undone. The chain is then in the record, or in a version that is still needed, and
// whoever lets go of it next has logged that.
func (p *round) freeUnlessReachable(t *target, key []byte, ref chainRef) error {
	r, at, err := t.file.current(key, nil, t.near)
	if t.near = at.leaf; err != nil {
		return err
	}
	refers := func(r *record) bool {
		found, ok := decodeChainRef(r.stored)
		return ok && r.flags&overflowFlag != 0 && found == ref
	}
	for err == nil && r.writer >= p.horizon && !refers(&r) {
		r, err = earlier(p.call, p.reader, key, r)
	}
	if err != nil || refers(&r) {
		return err
	}
	return t.file.dropChain(ref)
}
