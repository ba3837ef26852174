package bufmgr

import (
	"encoding/binary"
	"fmt"

	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/logmgr"
)

// PageSize is the size of every page.
const PageSize = 8192

// HeaderSize is how much of the start of a page belongs to this package:
//
//	 0  4  CRC32C of the rest of the page, seeded with the environment's identity
//	 4  4  file
//	 8  8  LSN of the last change
//	16  8  LSN at which the page was last formatted
//	24  4  page number
const HeaderSize = 28

// A FileID names a file, from 1 up. It must never be used for another.
type FileID uint32

// A PageNo is a page's place in its file, from 1 up. The file's own header takes
// the place of page 0.
type PageNo uint32

// A PageID names a page.
type PageID struct {
	File FileID
	Page PageNo
}

// A tag is a PageID in one word, which sorts by file and page. Zero is no page.
type tag uint64

func (id PageID) tag() tag { return tag(id.File)<<32 | tag(id.Page) }
func (t tag) id() PageID   { return PageID{FileID(t >> 32), PageNo(t)} }

// A Page is a page's bytes.
type Page [PageSize]byte

var le = binary.LittleEndian

// LSN returns the LSN of the page's last change.
func (p *Page) LSN() logmgr.LSN { return logmgr.LSN(le.Uint64(p[8:])) }

// Born returns the LSN at which the page was last formatted.
func (p *Page) Born() logmgr.LSN { return logmgr.LSN(le.Uint64(p[16:])) }

func (p *Page) id() PageID { return PageID{FileID(le.Uint32(p[4:])), PageNo(le.Uint32(p[24:]))} }

func (p *Page) checksum(identity uint64) uint32 {
	return seal.Checksum(uint32(identity)^uint32(identity>>32), p[4:])
}

// seal makes a copy of a page ready for the disk.
func (p *Page) seal(identity uint64, id PageID) {
	le.PutUint32(p[4:], uint32(id.File))
	le.PutUint32(p[24:], uint32(id.Page))
	le.PutUint32(p[:], p.checksum(identity))
}

func (p *Page) intact(identity uint64) bool { return le.Uint32(p[:]) == p.checksum(identity) }

// flaw says what is wrong with a page that was read from id's place, if anything.
func (p *Page) flaw(identity uint64, id PageID) string {
	switch {
	case !p.intact(identity):
		return "wrong checksum"
	case p.id() != id:
		return fmt.Sprintf("it holds page %d of %s", p.id().Page, p.id().File.Name())
	}
	return ""
}
