package access

import (
	"bytes"
	"fmt"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/logmgr"
)

// The types of this package's log records.
const (
	changeType   logmgr.Type = iota + 16 // of a record
	restoreType                          // compensates a change
	actionType                           // a change of structure
	pieceType                            // an action that makes part of an overflow chain
	unpieceType                          // an action that compensates a piece
	leftoverType                         // work that purge has put off
)

// An action's record is the file, in 4 bytes, and then for each page:
//
//	 0  4  page number
//	 4  8  the page's LSN before, or zero if it starts from zeroes
//	12  2  length of the runs
//	14     runs, each an offset and a length of 2 bytes, and the new bytes
const (
	patchHeader = 14
	runHeader   = 4
)

// diffWord is the unit in which two pages are compared.
const diffWord = 4

var blankPage Page

// A patch is what an action did to one page.
type patch struct {
	page   bufmgr.PageID
	before logmgr.LSN
	runs   []byte
}

func appendAction(body []byte, file bufmgr.FileID, edits []edit) []byte {
	body = le.AppendUint32(body, uint32(file))
	for i := range edits {
		e := &edits[i]
		old, before := &blankPage, logmgr.LSN(0)
		if !e.format {
			old, before = (*Page)(e.latched.Page()), e.latched.Page().LSN()
		}
		body = le.AppendUint16(le.AppendUint64(le.AppendUint32(body, uint32(e.no)), uint64(before)), 0)
		e.runs.from = len(body)
		body = appendRuns(body, old, e.draft, extentOf(e.no))
		e.runs.to = len(body)
		le.PutUint16(body[e.runs.from-2:], uint16(e.runs.to-e.runs.from))
	}
	return body
}

// appendRuns appends the places where two pages differ. It compares words, and takes
// short stretches of equal ones into a run, since each run has a cost of its own.
func appendRuns(body []byte, old, draft *Page, extent int) []byte {
	const word, bridge = diffWord, 32
	same := func(at int) bool { return le.Uint32(old[at:]) == le.Uint32(draft[at:]) }
	for at := atKind; at < extent; {
		if at = firstDifference(old, draft, at, extent); at == extent {
			break
		}
		end := at + word
		for end+bridge <= extent && [bridge]byte(old[end:]) != [bridge]byte(draft[end:]) {
			end += bridge
		}
		for end < extent && !same(end) {
			end += word
		}
		for same(end - word) {
			end -= word
		}
		body = append(le.AppendUint16(le.AppendUint16(body, uint16(at)), uint16(end-at)), draft[at:end]...)
		at = end
	}
	return body
}

// firstDifference returns the first word in [at, end) in which two pages differ, or end. It closes
// in by ever smaller blocks, since most of a page is as it was.
func firstDifference(old, draft *Page, at, end int) int {
	for _, block := range [...]int{2048, 256, 32} {
		for at+block <= end && bytes.Equal(old[at:at+block], draft[at:at+block]) {
			at += block
		}
	}
	for at < end && le.Uint32(old[at:]) == le.Uint32(draft[at:]) {
		at += diffWord
	}
	return at
}

// eachPatch calls visit with the patches of an action's record.
func eachPatch(r *logmgr.Record, visit func(patch) error) error {
	if len(r.Body) < 4 {
		return malformed(r)
	}
	file := bufmgr.FileID(le.Uint32(r.Body))
	for rest := r.Body[4:]; len(rest) > 0; {
		if len(rest) < patchHeader || len(rest) < patchHeader+int(le.Uint16(rest[12:])) {
			return malformed(r)
		}
		end := patchHeader + int(le.Uint16(rest[12:]))
		page := bufmgr.PageID{File: file, Page: PageNo(le.Uint32(rest))}
		if err := visit(patch{page, logmgr.LSN(le.Uint64(rest[4:])), rest[patchHeader:end]}); err != nil {
			return err
		}
		rest = rest[end:]
	}
	return nil
}

// applyTo repeats the patch, and reports whether it was well formed and leaves a sound page.
func (t patch) applyTo(p *Page) bool { return t.write(p) && CheckPage((*bufmgr.Page)(p)) == "" }

func (t patch) write(p *Page) bool {
	for runs := t.runs; len(runs) > 0; {
		if len(runs) < runHeader {
			return false
		}
		at, length := int(le.Uint16(runs)), int(le.Uint16(runs[2:]))
		if runs = runs[runHeader:]; at < atKind || at+length > pageSize || length > len(runs) {
			return false
		}
		runs = runs[copy(p[at:at+length], runs):]
	}
	return true
}

func malformed(r *logmgr.Record) error {
	return fmt.Errorf("%w: the log record at %d is malformed", errs.ErrCorrupt, r.LSN)
}
