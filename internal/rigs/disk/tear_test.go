package disk

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

// oneSegment keeps all the log of a short workload in one file.
var oneSegment = layout{name: "one segment", segmentSize: 1 << 20, rareCheckpoints: true}

// putValue commits a value that can be found in the files, in the first method's table.
func (w *workload) putValue(value string) error {
	return w.update(func(x *writer) error {
		table, err := x.tx.OpenTable(methods[0].name)
		if err != nil {
			return err
		}
		x.note(cell{methods[0].name, "key"}, value)
		return table.Put(x.tx, []byte("key"), []byte(value))
	})
}

// durably runs some steps on a new disk with durable commits, and ends with a Close.
func (r *rig) durably(disk *simdisk.Disk, script func(*workload) error) *workload {
	r.t.Helper()
	w := r.newWorkload()
	w.noSync = false
	r.on(disk, "no failure", func() error {
		return w.whileOpen(func() error { return errors.Join(w.createTables(), script(w)) })
	})
	return w
}

// find returns the file with such a name that holds a value, and where.
func find(t *testing.T, disk *simdisk.Disk, prefix, value string) (path string, at int) {
	t.Helper()
	for _, path := range filesOf(disk, prefix) {
		if at := bytes.Index(contents(t, disk, path), []byte(value)); at >= 0 {
			return path, at
		}
	}
	t.Fatalf("no file %s* holds %q", prefix, value)
	return "", 0
}

// refused checks that an environment does not open, because of damage to a file.
func (r *rig) refused(disk *simdisk.Disk, h harm) {
	r.t.Helper()
	r.on(disk, h.story, func() error {
		env, err := libtp.Open(r.dir(), r.options())
		if err == nil {
			return errors.Join(errors.New("the environment opens"), env.Close())
		}
		return h.explains(err)
	})
}

func TestTornPageIsRepaired(t *testing.T) {
	t.Parallel()
	r, disk := newRig(t, oneSegment), simdisk.New()
	var torn cut
	r.durably(disk, func(w *workload) error {
		err := errors.Join(w.putValue("OLD VALUE"), w.checkpoint(), w.putValue("new value"))
		disk.Observe(func(op simdisk.Op) {
			if op.Kind == simdisk.Sync && slices.Contains(filesOf(disk, dataPrefix), op.Path) && torn.disk == nil {
				torn = cut{disk.Crash(0, simdisk.KeepAll), w.states, "a torn page"}
			}
		})
		defer disk.Observe(nil)
		return errors.Join(err, w.checkpoint())
	})
	path, at := find(t, torn.disk, dataPrefix, "new value")
	rewrite(t, torn.disk, path, func(file []byte) []byte {
		copy(file[at:], "OLD VALUE")
		return file
	})
	r.check(torn)
}

func TestPageOlderThanItsRedoRecordExpectsIsNoticed(t *testing.T) {
	t.Parallel()
	r, disk := newRig(t, oneSegment), simdisk.New()
	var old, crashed *simdisk.Disk
	r.durably(disk, func(w *workload) error {
		err := errors.Join(w.putValue("FIRST"), w.checkpoint())
		old = disk.Clone()
		err = errors.Join(err, w.putValue("lost!"), w.checkpoint(), w.putValue("THIRD"))
		crashed = disk.Crash(0, simdisk.DropAll)
		return err
	})
	path, _ := find(t, old, dataPrefix, "FIRST")
	rewrite(t, crashed, path, func([]byte) []byte { return contents(t, old, path) })
	r.refused(crashed, hurt(path, "has lost a synced write"))
}

func TestLogIsCutAtATornTailAndRefusedWithDamageInTheMiddle(t *testing.T) {
	t.Parallel()
	r, disk := newRig(t, oneSegment), simdisk.New()
	var crashed *simdisk.Disk
	var middle *state
	r.durably(disk, func(w *workload) error {
		err := w.putValue("THE MIDDLE")
		middle = w.latest()
		err = errors.Join(err, w.putValue("torn-tail!"))
		crashed = disk.Crash(0, simdisk.DropAll)
		return err
	})
	damaged := func(value string) (*simdisk.Disk, harm) {
		v := vandal{rig: r, disk: crashed.Clone()}
		return v.disk, v.flipBitAt(find(t, v.disk, segmentPrefix, value))
	}
	r.refused(damaged("THE MIDDLE"))
	tail, h := damaged("torn-tail!")
	r.checkAndGoOn(cut{tail, []*state{middle}, h.story})
}
