package access

import (
	"errors"
	"fmt"
	"slices"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

// A census accounts for every page of a table that is not changing.
type census struct {
	f       *File
	table   *Table
	owned   []bool // by page number
	scratch bufmgr.Page
}

func (s *Store) verifyTable(c *procmgr.Call, t *Table, f *File) error {
	view, err := f.Inspect(metaPage)
	if err != nil {
		return err
	}
	m := meta{view.Page()}
	if m.Kind() != metaKind || m.limit() <= Root || m.limit() > m.reserved() {
		return f.corrupt(metaPage, "it is not a table's meta page")
	}
	// The last page must exist, which also keeps a wild limit from using up memory.
	if _, err := f.Inspect(m.limit() - 1); err != nil {
		return err
	}
	k := &census{f: f, table: t, owned: make([]bool, m.limit())}
	k.owned[0] = true
	if err := k.claim(metaPage); err != nil {
		return err
	}
	if err := t.method.Verify(f, k.visit); err != nil {
		return err
	}
	if err := k.claimFreeList(m.Link()); err != nil {
		return err
	}
	if slices.Contains(k.owned, false) && s.log != nil {
		if err := k.claimGarbage(c); err != nil {
			return err
		}
	}
	if lost := slices.Index(k.owned, false); lost >= 0 {
		return f.corrupt(PageNo(lost), "it is neither in use nor free")
	}
	return nil
}

func (k *census) claim(no PageNo) error {
	switch {
	case int(no) >= len(k.owned):
		return k.f.corrupt(no, "it is in use, and was never allocated")
	case k.owned[no]:
		return k.f.corrupt(no, "it has two owners")
	}
	k.owned[no] = true
	if err := k.f.call.Context().Err(); err != nil {
		return err
	}
	return k.f.store.cache.CheckDisk(k.f.call, bufmgr.PageID{File: k.f.id, Page: no}, &k.scratch)
}

// visit checks a page of the method's.
func (k *census) visit(v View) error {
	if err := k.claim(v.no); err != nil {
		return err
	}
	p := v.Page()
	if p.Kind() > Raw {
		return k.f.corrupt(v.no, "it is not a page of the access method's")
	}
	if flaw := p.flaw(); flaw != "" {
		return k.f.corrupt(v.no, flaw)
	}
	for i := 0; p.Kind() == Leaf && i < p.Len(); i++ {
		if err := k.checkRecord(v, i); err != nil {
			return err
		}
	}
	return nil
}

func (k *census) checkRecord(v View, i int) error {
	s, t, key, r := k.f.store, k.table, v.Page().Key(i), v.Page().record(i)
	flawed := func(what string) error { return k.f.corrupt(v.no, fmt.Sprintf("record %d %s", i, what)) }
	length := len(r.stored)
	if r.flags&overflowFlag != 0 {
		ref, ok := decodeChainRef(r.stored)
		if !ok {
			return flawed("has a malformed reference")
		}
		if err := k.claimChain(ref); errors.Is(err, errChainGone) {
			return flawed("refers to a large value that has been freed")
		} else if err != nil {
			return err
		}
		length = ref.length
	}
	switch {
	case r.flags&absentFlag != 0 || logmgr.LSN(r.writer) > r.lsn || s.log != nil && r.lsn > v.view.Page().LSN():
		return flawed("has an impossible version")
	case t.numbered && numberOf(key) == 0:
		return flawed("has no number")
	case r.live() && t.length != 0 && length != t.length:
		return flawed("has the wrong length")
	}
	if i == 0 || i == v.Page().Len()-1 {
		if _, at, err := k.f.current(key, nil, View{}); err != nil {
			return err
		} else if !at.found || at.leaf.no != v.no {
			return flawed("cannot be found by its key")
		}
	}
	return nil
}

func (k *census) claimChain(ref chainRef) (err error) {
	var pages []PageNo
	err = k.f.walkChain(ref, func(v View, offset int) { pages = append(pages[:offset/Capacity], v.no) })
	for i := 0; i < len(pages) && err == nil; i++ {
		err = k.claim(pages[i])
	}
	return err
}

func (k *census) claimFreeList(no PageNo) error {
	for no != 0 {
		if err := k.claim(no); err != nil {
			return err
		}
		v, err := k.f.Inspect(no)
		if err != nil {
			return err
		}
		if kind := v.Page().Kind(); kind != freeKind && kind != overflowKind {
			return k.f.corrupt(no, "it is in use, and on the free list")
		}
		no = v.Page().Link()
	}
	return nil
}

// claimGarbage accounts for the chains that are waiting for purge.
func (k *census) claimGarbage(c *procmgr.Call) error {
	s := k.f.store
	from, last := s.state.garbage.stretch(c)
	if from == 0 {
		return nil
	}
	return s.log.NewReader().Scan(c, from, last+1, func(r *logmgr.Record) error {
		work, _, err := choreOf(r)
		first := work.chain.first
		if err != nil || work.file != k.f.id || first == 0 || int(first) < len(k.owned) && k.owned[first] {
			return err
		}
		if exists, err := k.f.chainExists(work.chain); !exists {
			return err
		}
		return k.claimChain(work.chain)
	})
}
