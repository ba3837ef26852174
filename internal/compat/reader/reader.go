// Package reader decodes an environment by docs/formats.md, and so shows that the page is
// true and complete. It recovers in memory, and checks every field that the page gives a
// meaning. It is for tests, and imports only the standard library: a fact that it took from
// the engine could be missing from the page.
package reader

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// An Environment is what a directory holds.
type Environment struct {
	Tables    map[string]*Table
	Sequences map[string]uint64
	Prepared  []string
	// Met has the name of each feature of the format that reading has used.
	Met map[string]bool
}

// A Table is a table's settings and records.
type Table struct {
	Method     string
	Length     int // of a recno table's records
	Pad        byte
	Duplicates byte
	Records    []Record // in the order of their stored keys
	Indexes    map[string][]Record
}

// The kinds of duplicates.
const (
	None = iota
	Unsorted
	Sorted
)

// A Record is a key and one value.
type Record struct{ Key, Value []byte }

type reader struct {
	files    map[string][]byte
	identity uint64
	met      map[string]bool

	records map[uint64]record // by LSN
	hidden  map[uint64]bool   // the transactions that do not count
	pages   map[pageID]page   // that recovery has touched; nil for a damaged one
	spares  map[pageID]page   // in the double-write file
	claimed map[pageID]bool
}

// Read decodes the files of a directory, which it does not change. Prepared transactions
// count as committed if withPrepared is set.
func Read(files map[string][]byte, withPrepared bool) (env *Environment, err error) {
	// An offset out of range is a departure from the page like any other.
	defer func() {
		if flaw := recover(); flaw != nil {
			env, err = nil, fmt.Errorf("not as docs/formats.md has it: %v", flaw)
		}
	}()
	r := &reader{
		files: files, identity: u64(files["libtp.control"], 16), met: map[string]bool{},
		records: map[uint64]record{}, hidden: map[uint64]bool{},
		pages: map[pageID]page{}, spares: map[pageID]page{}, claimed: map[pageID]bool{},
	}
	env = &Environment{Tables: map[string]*Table{}, Sequences: map[string]uint64{}, Met: r.met}
	control := r.body("libtp.control", "libtpENV")
	expect(len(control) == 1 && control[0] <= 1, "the control file's body is %x", control)
	if !r.meet(control[0] == 1, "no log") {
		env.Prepared = r.recover(withPrepared)
	}
	r.readCatalog(env)
	return env, nil
}

func expect(so bool, format string, args ...any) {
	if !so {
		panic(fmt.Sprintf(format, args...))
	}
}

// meet notes a feature if a condition holds, and returns the condition.
func (r *reader) meet(so bool, feature string) bool {
	if so {
		r.met[feature] = true
	}
	return so
}

var le = binary.LittleEndian

func u16(b []byte, at int) int    { return int(le.Uint16(b[at:])) }
func u32(b []byte, at int) uint32 { return le.Uint32(b[at:]) }
func u64(b []byte, at int) uint64 { return le.Uint64(b[at:]) }

func crc(seed uint32, b []byte) uint32 {
	return crc32.Update(seed, crc32.MakeTable(crc32.Castagnoli), b)
}

// Frame returns the frame around a body.
func Frame(magic string, version uint32, identity uint64, body []byte) []byte {
	b := le.AppendUint32(le.AppendUint32([]byte(magic), version), uint32(len(body)))
	b = append(le.AppendUint64(b, identity), body...)
	return le.AppendUint32(b, crc(0, b))
}

// unframe returns the body of the frame that data begins with.
func unframe(name string, data []byte, magic string, identity uint64) []byte {
	expect(len(data) > 0, "%s is missing", name)
	body := data[24:][:u32(data, 12)]
	want := Frame(magic, 1, identity, body)
	expect(string(data[:len(want)]) == string(want), "%s begins with %q, not %q", name, data[:len(want)], want)
	return body
}

func (r *reader) body(name, magic string) []byte {
	return unframe(name, r.files[name], magic, r.identity)
}
