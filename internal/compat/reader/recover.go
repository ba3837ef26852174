package reader

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
)

// recover redoes the log, and returns the ids of the prepared transactions. Undo is left to
// visible, which passes over the versions of those that are hidden.
func (r *reader) recover(withPrepared bool) (prepared []string) {
	l := r.openLog()
	mark, ok := l.decode(l.fromFiles, l.bookmark)
	expect(ok && mark.kind == checkpoint && len(mark.body) == 24, "there is no checkpoint at the bookmark")
	redo, oldest, pending := u64(mark.body, 0), u64(mark.body, 8), u64(mark.body, 16)
	expect(pending <= oldest && oldest <= redo && redo <= mark.lsn, "the checkpoint is %x", mark.body)
	r.repair(redo)

	open := map[uint64]record{} // the last record of each chain
	for _, rec := range l.scan(oldest) {
		r.records[rec.lsn], r.met[fmt.Sprint("record type ", rec.kind)] = rec, true
		if last, ok := open[rec.chain]; ok && rec.kind != restore && rec.kind != unpiece {
			expect(rec.previous == last.lsn, "the record at %d does not follow its chain's last", rec.lsn)
		}
		if rec.kind == commit || rec.kind == abort {
			expect(len(rec.body) == 0, "the end of a chain at %d has a body", rec.lsn)
			delete(open, rec.chain)
		} else if rec.chain != 0 {
			open[rec.chain] = rec
		}
		if rec.lsn >= redo {
			r.redo(rec)
		}
	}
	for id, last := range open {
		r.hidden[id] = r.meet(last.kind != prepare, "a loser") || !withPrepared
		if last.kind == prepare {
			prepared = append(prepared, string(last.body[8:]))
			r.checkLocks(last)
		}
	}
	slices.Sort(prepared)
	return prepared
}

func (r *reader) repair(redo uint64) {
	for raw := range slices.Chunk(r.files["libtp.doublewrite"], pageSize) {
		spare := page(raw)
		if !r.whole(spare) || spare.lsn() < redo {
			continue
		}
		if r.spares[spare.id()] = spare; r.whole(r.stored(spare.id())) {
			continue
		}
		if other := r.pages[spare.id()]; other == nil || other.lsn() < spare.lsn() {
			r.pages[spare.id()] = slices.Clone(spare)
		}
	}
}

func (r *reader) redo(rec record) {
	switch rec.kind {
	case change, restore:
		e := editOf(rec)
		if p := r.due(e.page, e.pageLSN, rec); p != nil {
			r.apply(p, e)
			r.compareWithSpare(e.page)
		}
	case action, piece, unpiece:
		for rest := rec.body[4:]; len(rest) > 0; rest = rest[14+u16(rest, 12):] {
			r.patch(pageID{u32(rec.body, 0), u32(rest, 0)}, u64(rest, 4), rest[14:][:u16(rest, 12)], rec)
		}
	case leftover:
		table, file, key := u32(rec.body, 0), u32(rec.body, 4), rec.body[16:]
		dropped := table == 1 && file == 1 && len(key) == 5 && key[0] == 't'
		expect(dropped == (u64(rec.body, 8) != 0), "the leftover at %d is %x", rec.lsn, rec.body)
	case commit, abort, locks, prepare, checkpoint:
	default:
		panic(fmt.Sprintf("the record at %d has the type %d", rec.lsn, rec.kind))
	}
}

// due returns a page that a record is to be applied to, with its new LSN, or else nil.
func (r *reader) due(id pageID, before uint64, rec record) page {
	p := r.page(id)
	if p == nil || r.meet(p.lsn() >= rec.lsn, "a page ahead of redo") {
		return nil
	}
	expect(p.lsn() == before, "the record at %d expects page %v as of %d, not %d", rec.lsn, id, before, p.lsn())
	le.PutUint64(p[8:], rec.lsn)
	return p
}

func (r *reader) patch(id pageID, before uint64, runs []byte, rec record) {
	p, verb := make(page, pageSize), "format"
	if before == 0 {
		le.PutUint64(p[8:], rec.lsn)
		le.PutUint64(p[16:], rec.lsn)
		r.pages[id] = p
	} else if p, verb = r.due(id, before, rec), "patch"; p == nil {
		return
	}
	for ; len(runs) > 0; runs = runs[4+u16(runs, 2):] {
		copy(p[u16(runs, 0):], runs[4:][:u16(runs, 2)])
	}
	r.met[fmt.Sprint(verb, " a page of kind ", p.kind())] = true
	r.compareWithSpare(id)
}

// compareWithSpare makes sure that redo gives the very bytes that the engine had, unused ones too.
func (r *reader) compareWithSpare(id pageID) {
	p, spare := r.pages[id], r.spares[id]
	if r.meet(spare != nil && spare.lsn() == p.lsn(), "a redone page that has a copy") {
		expect(p.born() == spare.born() && bytes.Equal(p[28:], spare[28:]), "redo of page %v gives other bytes than the engine had", id)
	}
}

// An edit is the body of a change or a restore.
type edit struct {
	page                       pageID
	pageLSN                    uint64
	slot, room, offset, length int
	table                      uint32
	was, now                   int
	replaced, version          version
	key, before, after         []byte
}

func editOf(rec record) edit {
	b := rec.body
	e := edit{
		page: pageID{u32(b, 0), u32(b, 4)}, pageLSN: u64(b, 8), slot: u16(b, 16), room: u16(b, 18), offset: u16(b, 20),
		length: u16(b, 22), table: u32(b, 24), was: int(b[30]), now: int(b[31]), version: version{rec.chain, rec.lsn},
	}
	rest := b[32:]
	if e.was != absent {
		e.replaced, rest = version{u64(rest, 0), u64(rest, 8)}, rest[16:]
	}
	if e.key, e.after = rest[:u16(b, 28)], rest[u16(b, 28):]; rec.kind == restore {
		e.version = e.replaced
	} else {
		e.before, e.after = e.after[:e.length], e.after[e.length:]
	}
	return e
}

// visible returns a record as it is without the hidden transactions.
func (r *reader) visible(c cell) cell {
	for r.hidden[c.writer] {
		e := editOf(r.records[c.lsn])
		c.value = slices.Concat(c.value[:e.offset], e.before, c.value[e.offset+len(e.after):])
		c.version, c.flags = e.replaced, e.was
	}
	return c
}

// checkLocks makes sure that a prepared transaction has locked all that it changed.
func (r *reader) checkLocks(last record) {
	const intendsToWrite, writes = 2, 6
	held := map[string]byte{}
	for rec := last; rec.previous != 0; {
		switch rec = r.records[rec.previous]; rec.kind {
		case locks:
			for lock := range slices.Chunk(rec.body, 25) {
				held[string(lock[:24])] = lock[24]
				r.met[fmt.Sprint("a lock of kind ", lock[20])] = true
			}
		case change:
			e := editOf(rec)
			name, form := make([]byte, 16), byte(1+len(e.key))
			if copy(name, e.key); r.meet(len(e.key) > 16, "a lock by digest") {
				digest := sha256.Sum256(e.key)
				name, form = digest[:16], 18
			}
			key := append(le.AppendUint32(bytes.Clone(name), e.table), 0, form, 0, 0)
			table := append(le.AppendUint32(make([]byte, 16), e.table), 0, 0, 0, 0)
			expect(held[string(key)] == writes && held[string(table)] == intendsToWrite, "the change at %d has no lock", rec.lsn)
		}
	}
}
