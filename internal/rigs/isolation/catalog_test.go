package isolation

import (
	"errors"
	"testing"

	"github.com/libtp/libtp"
)

func TestDroppingATableDoesNotExcuseWhatWasReadThere(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r := newRig(t, m)
		old := r.newTable("old")
		r.update(func(tx *libtp.Tx) error { return old.put(tx, 1, "early") })
		first := true
		r.update(func(tx *libtp.Tx) error {
			all, err := old.scan(tx, 0, 1<<63)
			if first {
				first = false
				r.update(func(tx *libtp.Tx) error { return old.put(tx, 2, "late") })
			}
			return errors.Join(err, r.write(tx, all), tx.DropTable("old"))
		}, optimistic.option)
		r.holds(state{1: "early", 2: "late"})
	})
}

func TestWriteToADroppedTableConflicts(t *testing.T) {
	eachKind(t, privateLevels, func(r *rig, k kind) {
		tx := r.begin(k.option)
		r.ok(r.put(tx, 1, "a"))
		r.update(func(tx *libtp.Tx) error { return tx.DropTable(tableName) })
		r.fails(tx.Commit(), libtp.ErrConflict)
	})
}

func TestWhatAChangeOfATableConflictsWith(t *testing.T) {
	byValue := func(_, value []byte) [][]byte { return [][]byte{value} }
	index := func(r *rig, t rows) {
		_, err := r.env.Index(r.Context(), t.table, "by value", byValue)
		r.ok(err)
	}
	changes := map[string]func(*rig, rows){
		"drop":    func(r *rig, t rows) { r.update(func(tx *libtp.Tx) error { return tx.DropTable(t.table.Name()) }) },
		"compact": func(r *rig, t rows) { r.ok(r.env.Compact(r.Context(), t.table)) },
		"index":   index,
		"drop an index": func(r *rig, t rows) {
			r.update(func(tx *libtp.Tx) error { return t.table.DropIndex(tx, "by value") })
		},
	}
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, methods[0])
			for _, k := range privateLevels {
				changed := r.newTable(k.name)
				if name == "drop an index" {
					index(r, changed)
				}
				r.update(func(tx *libtp.Tx) error { return changed.put(tx, 1, "a") })
				writer, reader, copier := r.begin(k.option), r.begin(k.option), r.begin(k.option)
				_, readerErr := changed.get(reader, 1)
				_, copierErr := changed.get(copier, 1)
				r.ok(errors.Join(changed.put(writer, 2, "b"), readerErr, copierErr, r.put(copier, 1, "a")))
				change(r, changed)
				r.fails(writer.Commit(), libtp.ErrConflict)
				r.ok(reader.Commit())
				if k == optimistic {
					r.fails(copier.Commit(), libtp.ErrConflict)
				} else {
					r.ok(copier.Commit())
				}
			}
		})
	}
}

func TestUpdateOfAPositionIsNotLost(t *testing.T) {
	r := newRig(t, methods[0])
	for _, k := range privateLevels {
		tx := r.begin(k.option)
		at, err := tx.Position(sequence)
		r.ok(err)
		r.update(func(tx *libtp.Tx) error { return tx.SetPosition(sequence, at+10) })
		r.fails(errors.Join(tx.SetPosition(sequence, at+1), tx.Commit()), libtp.ErrConflict)
	}
}

func TestOpenOrCreateSurvivesARival(t *testing.T) {
	r := newRig(t, methods[0])
	for _, k := range privateLevels {
		r.update(func(tx *libtp.Tx) error {
			if _, err := tx.OpenTable(k.name); !errors.Is(err, libtp.ErrNotFound) {
				return err
			}
			r.newTable(k.name)
			_, err := tx.CreateTable(k.name, libtp.BTree())
			return err
		}, k.option)
	}
}

// Each reads what the other writes, and one of them through a table newer than its snapshot.
func TestReadOfATableNewerThanTheSnapshotIsValidated(t *testing.T) {
	r := newRig(t, methods[0])
	tx := r.begin(optimistic.option)
	newer := r.newTable("newer")
	r.update(func(tx *libtp.Tx) error {
		_, err := r.get(tx, 1)
		return errors.Join(err, newer.put(tx, 1, "theirs"))
	})
	_, err := newer.get(tx, 1)
	r.fails(errors.Join(err, r.put(tx, 1, "mine"), tx.Commit()), libtp.ErrConflict)
}
