package compat

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"go/build"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/compat/reader"
	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

// These tests hold docs/formats.md to the files, and the engine to docs/formats.md.

var le = binary.LittleEndian

// read checks what the reader finds, and returns the features that it has met.
func (s specimen) read(t *testing.T) map[string]bool {
	c, err := reader.Read(s.files, false)
	check(t, err)
	expectContents(t, "for the reader", c, s.contents)
	if !c.Met["no log"] && !slices.Equal(c.Prepared, []string{preparedID}) {
		t.Errorf("the reader has the prepared transactions %q", c.Prepared)
	}
	c, err = reader.Read(s.files, true)
	check(t, err)
	expectContents(t, "for the reader, with the prepared transaction", c, s.withPrepared)
	return c.Met
}

// The features that the stored environments must have.
var (
	inEvery = []string{
		"method btree", "method hash", "method recno", "method recno/btree",
		"duplicates 1 in a btree", "duplicates 2 in a btree", "duplicates 1 in a hash", "duplicates 2 in a hash",
		"a tree of three levels", "a bucket of several pages", "fixed records that overflow",
		"a large value of several pieces", "a large value on the free list",
	}
	inTheCrashed = []string{
		"a cut", "a record across segments", "a commit only in the ring", "a loser", "a ghost",
		"a page from the double-write file", "a page ahead of redo", "a redone page that has a copy",
		"a lock of kind 0", "a lock of kind 1", "a lock of kind 2", "a lock by digest",
		"insert", "pack", "less room", "more room", "short slack", "long slack", "a range that changes its length",
		"a first prefix", "a shorter prefix", "a longer prefix",
		"format a page of kind 1", "format a page of kind 2", "format a page of kind 3",
		"format a page of kind 4", "format a page of kind 5", "format a page of kind 6",
		"patch a page of kind 1", "patch a page of kind 2", "patch a page of kind 3",
		"patch a page of kind 4", "patch a page of kind 5",
		"a directory of two levels", "buckets of two sizes", "a compacted table",
	}
)

func TestThePageDescribesTheStoredEnvironments(t *testing.T) {
	features := map[string][]string{"crashed": append(recordTypes(t), inTheCrashed...)}
	for name := range generators {
		t.Run(name, func(t *testing.T) {
			met := stored(t, seal.Version, name).read(t)
			for _, feature := range append(features[name], inEvery...) {
				if !met[feature] {
					t.Errorf("it lacks the feature %q", feature)
				}
			}
		})
	}
}

func TestThePageDescribesWhatIsWrittenToday(t *testing.T) {
	for name, generate := range generators {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			generate(t, t.TempDir()).read(t)
		})
	}
}

func TestTheReaderTakesNothingFromTheEngine(t *testing.T) {
	pkg, err := build.ImportDir("reader", 0)
	check(t, err)
	for _, path := range pkg.Imports {
		if strings.Contains(path, ".") {
			t.Errorf("the reader imports %s", path)
		}
	}
}

func identityOf(frame []byte) uint64 { return le.Uint64(frame[16:]) }

func TestALaterFormatIsRefusedAndLeftAlone(t *testing.T) {
	for _, c := range []struct {
		name, file string
		version    uint32
		flags      byte
	}{
		{"control file", "libtp.control", seal.Version + 1, 0},
		{"log", "log.head", seal.Version + 1, 0},
		{"flag", "libtp.control", seal.Version, 0x80},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := stored(t, seal.Version, "crashed")
			old := s.files[c.file]
			body := bytes.Clone(old[24:][:le.Uint32(old[12:])])
			body[0] |= c.flags
			copy(old, reader.Frame(string(old[:8]), c.version, identityOf(old), body))
			dir := s.write(t)
			_, err := libtp.Open(dir, nil)
			if err == nil || errors.Is(err, libtp.ErrCorrupt) || !strings.Contains(err.Error(), "newer release") {
				t.Errorf("Open returns %v", err)
			}
			after := readFiles(t, dir)
			for name, data := range s.files {
				if !bytes.Equal(after[name], data) {
					t.Errorf("%s has changed", name)
				}
			}
		})
	}
}

func TestCommitsAreSavedFromARegionOfAnotherLayout(t *testing.T) {
	s := stored(t, 1, "crashed")
	const planSize, partsAt, partSize, ringSize = 1200, 48, 72, 2<<20 + 256<<10
	old := s.files["libtp.region"]
	// Nothing is left but the ring, which is elsewhere and smaller, and a plan with one part.
	region := make([]byte, planSize)
	copy(region, old[:24])
	le.PutUint32(region[12:], 99)
	le.PutUint64(region[24:], 1)
	for part := range slices.Chunk(old[partsAt:planSize], partSize) {
		if bytes.HasPrefix(part, []byte("log\x00")) {
			copy(region[partsAt:], part)
			le.PutUint64(region[partsAt+16:], 99)
			le.PutUint64(region[partsAt+56:], planSize)
			le.PutUint64(region[partsAt+64:], ringSize)
			region = append(region, old[le.Uint64(part[56:]):][:ringSize]...)
		}
	}
	le.PutUint32(region[8:], crc32.Checksum(region[12:planSize], crc32.MakeTable(crc32.Castagnoli)))
	s.files["libtp.region"] = region
	s.exercise(t, s.write(t), libtp.Options{}, true)
}

// No archive can hold the paths of other directories, so they are written here as the page says.
func TestALogAndARegionAreFoundInOtherDirectories(t *testing.T) {
	s := stored(t, 1, "crashed")
	identity, instance := identityOf(s.files["libtp.control"]), identityOf(s.files["libtp.lock"])
	regionDir := files{fmt.Sprintf("libtp-%016x.region", instance): s.files["libtp.region"]}.write(t)
	log := maps.Clone(s.files)
	maps.DeleteFunc(log, func(name string, _ []byte) bool { return !strings.HasPrefix(name, "log.") })
	maps.DeleteFunc(s.files, func(name string, _ []byte) bool { return log[name] != nil || name == "libtp.region" })
	dir, logDir := s.write(t), log.write(t)

	var lock syscall.Stat_t
	check(t, syscall.Stat(filepath.Join(dir, "libtp.lock"), &lock))
	address := le.AppendUint64(le.AppendUint64(nil, uint64(lock.Dev)), lock.Ino) //nolint:unconvert // Dev is narrower on some systems.
	for path, frame := range map[string][]byte{
		filepath.Join(dir, "libtp.lock"):    reader.Frame("libtpLCK", 1, instance, append(address, regionDir...)),
		filepath.Join(dir, "libtp.control"): reader.Frame("libtpENV", 1, identity, append([]byte{0}, logDir...)),
		filepath.Join(logDir, "log.home"):   reader.Frame("libtpHOM", 1, identity, []byte(dir)),
	} {
		check(t, os.WriteFile(path, frame, 0o600))
	}
	s.exercise(t, dir, libtp.Options{}, true)
}

// recordTypes asks the managers which types of record they have, so that none is left out.
func recordTypes(t *testing.T) (features []string) {
	m := access.Managers{Region: procmgr.New(t.TempDir(), procmgr.Options{})}
	m.Log, m.Locks = logmgr.New(m.Region, logmgr.Options{}), lockmgr.New(m.Region, lockmgr.Options{})
	m.Cache = bufmgr.New(m.Region, bufmgr.Options{Log: m.Log})
	var err error
	m.Txns, err = txn.New(m.Region, m.Log, m.Locks, txn.Options{})
	check(t, err)
	m.Recovery, err = recovery.New(m.Region, m.Log, m.Cache, m.Txns, recovery.Options{})
	check(t, err)
	_, err = access.New(m, access.Options{Methods: []access.Method{libtp.BTree()}})
	check(t, err)
	for kind := range logmgr.FirstUserType {
		if _, err := m.Log.Handler(&logmgr.Record{Type: kind}); err == nil {
			features = append(features, fmt.Sprint("record type ", kind))
		}
	}
	return features
}
