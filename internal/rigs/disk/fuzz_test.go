package disk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/control"
	"github.com/libtp/libtp/internal/simdisk"
	"github.com/libtp/libtp/internal/vfs"
)

// The fuzz targets change a few bytes of a small environment, and mostly make the
// checksum right again. The engine then cannot know what the data should be, so any
// answer and any error will do. A panic, an endless loop or a file left open will not.

// A guineaPig is a small environment with every kind of page and of log record. It is
// the same in every run but for its identity, so that a saved input fails again.
type guineaPig struct {
	*rig
	closed, crashed *simdisk.Disk
	keys            map[string][]string // a few of each table
}

func newGuineaPig(t testing.TB) *guineaPig {
	t.Helper()
	g := &guineaPig{rig: newRig(t, layout{segmentSize: 256 << 10, rareCheckpoints: true}), closed: simdisk.New()}
	w := g.newWorkload()
	w.reseed(1)
	w.noSync = false
	g.on(g.closed, "no failure", func() error {
		return w.whileOpen(func() error {
			err := errors.Join(w.createTables(), w.grow(16), w.sweep(), w.createTable(), w.checkpoint(), w.linger(),
				w.inOrder(), w.nested(), w.rollBack(), w.dropTable(), w.prepare(), w.grow(3))
			g.crashed = g.closed.Crash(0, simdisk.DropAll)
			return errors.Join(err, w.audit())
		})
	})
	g.keys = map[string][]string{}
	for name, r := range w.latest().tables {
		for chunk := range slices.Chunk(sortedKeys(r), 4) {
			g.keys[name] = append(g.keys[name], chunk[0])
		}
	}
	return g
}

// try edits a file of a copy of a disk, and then uses the environment in every way. It
// returns the errors of that.
func (g *guineaPig) try(t *testing.T, disk *simdisk.Disk, path string, edit func(file []byte)) (failures error) {
	t.Helper()
	g.t, g.alarms, disk = t, nil, disk.Clone()
	disk.SetCapacity(64 << 20)
	rewrite(t, disk, path, func(file []byte) []byte { edit(file); return file })
	ctl, err := control.Decode(vfs.ControlName, contents(t, disk, filepath.Join(home, vfs.ControlName)))
	if err == nil && ctl.LogDir != "" {
		return nil // the log would be sought outside the simulated disk
	}
	g.on(disk, "a change to "+path, func() error {
		if failures = g.exercise(); failures != nil && (panicked(failures.Error()) || errors.Is(failures, errWrong)) {
			return failures
		}
		return nil
	})
	return failures
}

func (g *guineaPig) exercise() error {
	o := g.options()
	o.LockTimeout = 10 * time.Millisecond // a changed record may leave a lock to nobody
	env, err := libtp.Open(g.dir(), o)
	if err != nil {
		return err
	}
	ctx := context.Background()
	ids, err := env.Prepared(ctx)
	for _, id := range ids {
		err = errors.Join(err, env.RollbackPrepared(ctx, id))
	}
	for _, m := range methods {
		for _, use := range []func(*libtp.Tx, *libtp.Table, method) error{g.get, scanBothWays, g.write} {
			err = errors.Join(err, env.Update(ctx, func(tx *libtp.Tx) error {
				table, _, err := openTable(tx, m.name)
				if err != nil {
					return err
				}
				return use(tx, table, m)
			}))
		}
	}
	err = errors.Join(err, env.View(ctx, func(tx *libtp.Tx) error {
		names, err := tx.Tables()
		for _, name := range names {
			table, openErr := tx.OpenTable(name)
			if err = errors.Join(err, openErr); openErr == nil {
				err = errors.Join(err, scanBothWays(tx, table, method{}))
			}
		}
		return err
	}))
	return errors.Join(err, env.Verify(ctx), env.Close())
}

func (g *guineaPig) get(tx *libtp.Tx, table *libtp.Table, m method) error {
	for _, key := range g.keys[m.name] {
		if _, err := table.Get(tx, []byte(key)); err != nil && !errors.Is(err, libtp.ErrNotFound) {
			return err
		}
	}
	return nil
}

func scanBothWays(tx *libtp.Tx, table *libtp.Table, _ method) error {
	const endless = 100_000
	for _, move := range []func(*libtp.Cursor) bool{(*libtp.Cursor).Next, (*libtp.Cursor).Prev} {
		c := table.Cursor(tx)
		for n := 0; move(c); n++ {
			if n == endless {
				return fmt.Errorf("%w: a scan of %s does not end", errWrong, table.Name())
			}
		}
		if c.Err() != nil {
			return c.Err()
		}
	}
	return nil
}

// write splits a page, takes and frees pages, and undoes some of that.
func (g *guineaPig) write(tx *libtp.Tx, table *libtp.Table, m method) error {
	value := func(length int) []byte {
		if m.length != 0 {
			length = m.length
		} else if m.sorted {
			length = min(length, 2000)
		}
		return make([]byte, length)
	}
	change := func(*libtp.Tx) (err error) {
		for i, key := range g.keys[m.name] {
			if err = errors.Join(err, table.Put(tx, []byte(key), value(900+i%2*9000))); m.newKey != nil {
				err = errors.Join(err, table.Put(tx, []byte(key+"+"), value(900)))
			} else {
				_, appendErr := table.Append(tx, value(900))
				err = errors.Join(err, appendErr)
			}
			if i%3 == 0 {
				err = errors.Join(err, table.Delete(tx, []byte(key)))
			}
		}
		return err
	}
	var cause error
	if err := tx.Nested(func(tx *libtp.Tx) error { cause = change(tx); return errChangeOfMind }); cause != nil || tx.Err() != nil {
		return errors.Join(cause, err)
	}
	return change(tx)
}

// mix changes some bytes by exclusive or, so that an input means the same whatever the
// environment's identity is.
func mix(into []byte, offset uint16, mask []byte) {
	into = into[int(offset)%len(into):]
	for i := range min(len(into), len(mask)) {
		into[i] ^= mask[i]
	}
}

type pagePlace struct {
	path string
	no   int
}

func (g *guineaPig) pages() (places []pagePlace) {
	for _, path := range filesOf(g.closed, dataPrefix) {
		for _, no := range usedPages(contents(g.t, g.closed, path)) {
			places = append(places, pagePlace{path, no})
		}
	}
	return places
}

// log returns the crashed environment's one segment in use, and its records from
// the last checkpoint on.
func (g *guineaPig) log() (path string, records []span) {
	const bookmarkAt = frameBodyAt + 8
	bookmark := le.Uint64(contents(g.t, g.crashed, filesOf(g.crashed, headName)[0])[bookmarkAt:])
	path = filesOf(g.crashed, segmentPrefix)[0]
	return path, slices.DeleteFunc(recordsOf(contents(g.t, g.crashed, path), g.segmentSize), func(r span) bool {
		return int64(r.at-segmentFront) < int64(bookmark)-g.segmentSize
	})
}

func FuzzPage(f *testing.F) {
	g := newGuineaPig(f)
	pages := g.pages()
	for i, offset := range []uint16{8, 16, 28, 30, 40, 44, 48, 80, 84, pageSize - 4} {
		f.Add(uint8(i*3), offset, []byte{1}, uint16(0), []byte{}, true)
	}
	f.Fuzz(func(t *testing.T, which uint8, offset uint16, mask []byte, offset2 uint16, mask2 []byte, reseal bool) {
		p := pages[int(which)%len(pages)]
		_ = g.try(t, g.closed, p.path, func(file []byte) {
			mix(pageOf(file, p.no), offset, mask)
			if mix(pageOf(file, p.no), offset2, mask2); reseal {
				resealPage(file, p.no)
			}
		})
	})
}

func FuzzLogRecord(f *testing.F) {
	g := newGuineaPig(f)
	path, records := g.log()
	for i, offset := range []uint16{32, 4, 8, 12, 16, 24, 36, 48, 50, 64} {
		f.Add(uint16(i*11), offset, []byte{8}, true)
	}
	f.Fuzz(func(t *testing.T, which, offset uint16, mask []byte, reseal bool) {
		r := records[int(which)%len(records)]
		_ = g.try(t, g.crashed, path, func(file []byte) {
			mix(file[r.at:r.at+r.length], offset, mask)
			if sum, length := recordChecksum(file, g.segmentSize, r.at); reseal && length > 0 {
				le.PutUint32(file[r.at:], sum)
			}
		})
	})
}

// FuzzControl changes the frame that begins the control file, the log's head, a segment
// or a data file.
func FuzzControl(f *testing.F) {
	g := newGuineaPig(f)
	prefixes := []string{vfs.ControlName, headName, segmentPrefix, dataPrefix}
	for i := range 2 * len(prefixes) {
		f.Add(uint8(i), uint16(frameBodyAt+i), []byte{1}, true)
	}
	f.Fuzz(func(t *testing.T, which uint8, offset uint16, mask []byte, reseal bool) {
		disk := []*simdisk.Disk{g.closed, g.crashed}[int(which)/len(prefixes)%2]
		path := filesOf(disk, prefixes[int(which)%len(prefixes)])[0]
		_ = g.try(t, disk, path, func(file []byte) {
			if mix(file[:min(len(file), 64)], offset, mask); reseal {
				resealFrame(file)
			}
		})
	})
}

// With a wrong idea of a checksum, the fuzz targets would never get behind it.
func TestRigsKnowTheChecksums(t *testing.T) {
	t.Parallel()
	g := newGuineaPig(t)
	if _, records := g.log(); len(records) < 50 {
		t.Errorf("only %d log records are recognized", len(records))
	}
	for _, disk := range []*simdisk.Disk{g.closed, g.crashed} {
		p := g.pages()[0]
		if err := g.try(t, disk, p.path, func(file []byte) {
			sound := bytes.Clone(file)
			resealFrame(file)
			if resealPage(file, p.no); !bytes.Equal(file, sound) {
				t.Error("resealing changes a sound file")
			}
		}); err != nil {
			t.Errorf("the environment fails unchanged: %v", err)
		}
	}
}
