package recovery_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

// Both records begin with a counter's number and what is added to it.
const (
	added = logmgr.FirstUserType + iota
	takenBack

	counters = 100
	place    = bufmgr.PageSize - 1 // of the counter in its page
)

// A board has counters of one byte, each on a page of its own.
type board struct {
	region   *procmgr.Region
	log      *logmgr.Log
	cache    *bufmgr.Cache
	txns     *txn.Manager
	recovery *recovery.Manager
}

func pageOf(counter byte) bufmgr.PageID {
	return bufmgr.PageID{File: 1, Page: bufmgr.PageNo(counter) + 1}
}

// newBoard returns a board whose region is ready to be opened.
func newBoard(dir string, opts recovery.Options) (b *board, err error) {
	b = &board{region: procmgr.New(dir, procmgr.Options{})}
	b.log = logmgr.New(b.region, logmgr.Options{SegmentSize: 64 << 10})
	locks := lockmgr.New(b.region, lockmgr.Options{})
	b.cache = bufmgr.New(b.region, bufmgr.Options{Size: 512 << 10, Log: b.log})
	if b.txns, err = txn.New(b.region, b.log, locks, txn.Options{}); err != nil {
		return nil, err
	}
	if b.recovery, err = recovery.New(b.region, b.log, b.cache, b.txns, opts); err != nil {
		return nil, err
	}
	b.recovery.SetHooks(recovery.Hooks{Create: b.create})
	return b, errors.Join(
		b.log.Register(added, logmgr.Handler{Name: "added", Redo: b.redo, Undo: b.undo}),
		b.log.Register(takenBack, logmgr.Handler{Name: "taken back", Redo: b.redo}))
}

// create logs nothing, since a checkpoint follows it.
func (b *board) create(c *procmgr.Call) error {
	if err := b.cache.CreateFile(c, 1, counters+1); err != nil {
		return err
	}
	for counter := range byte(counters) {
		page, err := b.cache.TryLatchBlank(c, pageOf(counter))
		if err != nil {
			return err
		}
		page.Format()
		page.MarkDirty(0)
		b.cache.Unlatch(c, page)
	}
	return nil
}

// change adds to a counter. The record is logged with the page latched, and a page
// that has it already is only marked.
func (b *board) change(c *procmgr.Call, body []byte, record func() (logmgr.LSN, error)) error {
	latched, err := b.cache.Latch(c, pageOf(body[0]))
	if err != nil {
		return err
	}
	lsn, err := record()
	if page := latched.Page(); err == nil {
		if page.LSN() < lsn {
			page[place] += body[1]
		}
		latched.MarkDirty(lsn)
	}
	b.cache.Unlatch(c, latched)
	return err
}

func (b *board) redo(c *procmgr.Call, r *logmgr.Record) error {
	return b.change(c, r.Body, func() (logmgr.LSN, error) { return r.LSN, nil })
}

func (b *board) undo(c *procmgr.Call, chain *logmgr.Chain, r *logmgr.Record) error {
	body := []byte{r.Body[0], -r.Body[1]}
	return b.change(c, body, func() (logmgr.LSN, error) { return b.log.Compensate(c, chain, r, takenBack, body) })
}

// add takes no lock, because additions commute. Most data needs txn.Txn.Locks.
func (b *board) add(t *txn.Txn, body ...byte) error {
	return t.Do(func(c *procmgr.Call) error {
		return b.change(c, body, func() (logmgr.LSN, error) { return t.Append(c, added, body, 2) })
	})
}

func (b *board) read(counter byte) (value byte, err error) {
	err = b.region.Do(context.Background(), func(c *procmgr.Call) error {
		for {
			view, err := b.cache.Get(c, pageOf(counter))
			if err != nil {
				return err
			}
			if value = view.Page()[place]; view.Valid() {
				return nil
			}
		}
	})
	return value, err
}

// A program keeps counters in pages of its own. After a failure the cache is gone,
// and recovery brings back the committed change and not the other.
func Example() {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "board")
	must(err)
	b, err := newBoard(dir, recovery.Options{})
	must(err)
	must(b.region.Open())

	ctx, t := context.Background(), b.txns.NewTxn()
	must(t.Begin(ctx, nil))
	must(b.add(t, 7, 40))
	must(t.Commit())

	must(t.Begin(ctx, nil))
	must(b.add(t, 7, 2))
	fmt.Println(b.read(7))
	fmt.Println(t.Do(func(c *procmgr.Call) error {
		c.Abandon(errors.New("as if killed"))
		return nil
	}))
	fmt.Println(b.read(7))

	must(errors.Join(b.region.Close(), os.RemoveAll(dir)))
	// Output:
	// 42 <nil>
	// as if killed
	// 40 <nil>
}
