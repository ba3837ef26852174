package main

import (
	"encoding/binary"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// The file is an array of balances, of 8 bytes each, after the header of each page.
const (
	file     bufmgr.FileID = 1
	accounts               = 10_000
	perPage                = (bufmgr.PageSize - bufmgr.HeaderSize) / 8
	pages                  = (accounts + perPage - 1) / perPage
)

type account uint32

func (a account) key() []byte { return binary.LittleEndian.AppendUint32(nil, uint32(a)) }

func (a account) page() bufmgr.PageID {
	return bufmgr.PageID{File: file, Page: bufmgr.PageNo(1 + a/perPage)}
}

func (a account) in(p *bufmgr.Page) []byte { return p[bufmgr.HeaderSize+a%perPage*8:] }

// create logs nothing, since a checkpoint follows it.
func (l *ledger) create(c *procmgr.Call) error {
	if err := l.cache.CreateFile(c, file, 1+pages); err != nil {
		return err
	}
	for a := account(0); a < accounts; a += perPage {
		page, err := l.cache.TryLatchBlank(c, a.page())
		if err != nil {
			return err
		}
		page.Format()
		page.MarkDirty(0)
		l.cache.Unlatch(c, page)
	}
	return nil
}

// read takes no latch, and so reads again if the page has changed meanwhile.
func (l *ledger) read(c *procmgr.Call, a account) (int64, error) {
	for {
		view, err := l.cache.Get(c, a.page())
		if err != nil {
			return 0, err
		}
		if balance := int64(binary.LittleEndian.Uint64(a.in(view.Page()))); view.Valid() {
			return balance, nil
		}
	}
}

// The types of log record. The body of both is a change. A reset is the undo of a set, and is
// itself never undone.
const (
	setType = logmgr.FirstUserType + iota
	resetType
)

type change struct {
	account       account
	before, after int64
}

func (ch change) encode() []byte {
	body := binary.LittleEndian.AppendUint64(ch.account.key(), uint64(ch.before))
	return binary.LittleEndian.AppendUint64(body, uint64(ch.after))
}

func decode(body []byte) change {
	le := binary.LittleEndian
	return change{account(le.Uint32(body)), int64(le.Uint64(body[4:])), int64(le.Uint64(body[12:]))}
}

// apply makes a change. Its record is logged with the page latched, so that the page's LSN says
// exactly which records it has, and the cache does not write it before they are on disk.
func (l *ledger) apply(c *procmgr.Call, ch change, record func() (logmgr.LSN, error)) error {
	latched, err := l.cache.Latch(c, ch.account.page())
	if err != nil {
		return err
	}
	lsn, err := record()
	if page := latched.Page(); err == nil {
		if page.LSN() < lsn {
			binary.LittleEndian.PutUint64(ch.account.in(page), uint64(ch.after))
		}
		latched.MarkDirty(lsn)
	}
	l.cache.Unlatch(c, latched)
	return err
}

func (l *ledger) redo(c *procmgr.Call, r *logmgr.Record) error {
	return l.apply(c, decode(r.Body), func() (logmgr.LSN, error) { return r.LSN, nil })
}

// undo runs in whichever process rolls the transaction back: its own, or one that survives it.
func (l *ledger) undo(c *procmgr.Call, chain *logmgr.Chain, r *logmgr.Record) error {
	ch := decode(r.Body)
	ch.before, ch.after = ch.after, ch.before
	return l.apply(c, ch, func() (logmgr.LSN, error) { return l.log.Compensate(c, chain, r, resetType, ch.encode()) })
}
