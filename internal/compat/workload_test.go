package compat

import (
	"fmt"
	"strings"

	"github.com/libtp/libtp"
)

// The workload leaves every feature of the format in an environment, in as few bytes as it can
// once they are compressed. The tests of old environments rely on the names in it.

var sequences = []string{"orders", "\x00\xff"}

const (
	// queueLength is the highest number that the table "queue" has had, and has no longer.
	queueLength = 70
	// tornMark is in the page that the crash tears.
	tornMark    = "this page is torn"
	preparedID  = "transfer \x00\xff"
	preparedKey = "a key that is locked by its digest"
)

// text returns n bytes that compress well, and yet would show a piece out of place.
func text(label string, n int) string {
	var b strings.Builder
	for b.Len() < n {
		fmt.Fprintf(&b, "%s@%d%s", label, b.Len(), strings.Repeat(".", 1000))
	}
	return b.String()[:n]
}

// deepKey is so long, and so like its neighbours, that a page holds only three.
func deepKey(i int) string { return fmt.Sprintf("%s%03d", strings.Repeat("k", 2000), i) }

func fillHash(w *writer, from, to int) {
	for i := from; i < to; i++ {
		w.put("hash", fmt.Sprint("key ", i), text(fmt.Sprint(i), 900))
	}
}

var tablesWithDuplicates = []string{"unsorted", "sorted", "hash unsorted", "hash sorted"}

func createTables(w *writer) {
	for _, name := range []string{
		"plain", "torn", "edits", "prefix", "deep", "large", "people", "typed", "compacted", "old name", "doomed",
	} {
		w.create(name, libtp.BTree())
	}
	w.create("unsorted", libtp.BTree(), libtp.Duplicates())
	w.create("sorted", libtp.BTree(), libtp.SortedDuplicates())
	w.create("hash", libtp.Hash())
	w.create("hash unsorted", libtp.Hash(), libtp.Duplicates())
	w.create("hash sorted", libtp.Hash(), libtp.SortedDuplicates())
	w.create("fixed", libtp.Recno(700), libtp.Pad(' '))
	w.create("queue", libtp.Recno(200))
	w.create("wide", libtp.Recno(5000))
	w.create("lines", libtp.Recno(0))
}

// fillTables is all that an unprotected environment gets.
func fillTables(w *writer) {
	for key, value := range map[string]string{"": "an empty key", "empty": "", "\x00\xff": "\xff\x00", "m": "middle", "z": "last"} {
		for _, name := range []string{"plain", "torn", "hash", "compacted", "old name", "doomed"} {
			w.put(name, key, value)
		}
	}
	for i := range 20 {
		w.put("deep", deepKey(i), fmt.Sprint(i))
	}
	// The longest value that stays in its leaf, and the bounds of a page and of a piece.
	for _, n := range []int{3969, 3970, 8112, 8113, 64897, 70000} {
		w.put("large", fmt.Sprintf("%05d", n), text("large", n))
	}
	fillHash(w, 0, 25)
	for _, name := range tablesWithDuplicates {
		for _, key := range []string{"", "7 bytes", "8 bytes.", "8 bytes.\x00", "sixteen bytes..."} {
			w.put(name, key, "second")
			w.put(name, key, "first")
		}
	}
	for i := range 12 {
		w.put("hash unsorted", "crowd", text(fmt.Sprint(-i), 1500))
	}
	for i := range 25 {
		w.append("fixed", fmt.Sprint("record ", i))
	}
	for range queueLength {
		w.append("queue", "job")
	}
	w.append("wide", text("wide", 4500))
	for _, n := range []int{0, 10, 9000} {
		w.append("lines", text("line", n))
	}
	w.put("people", "ada", "engines notes")
	w.put("people", "alan", "engines machines morphogenesis")
	w.put("people", "nobody", "")
	for _, k := range typedKeys {
		w.put("typed", k.encoded, k.name)
	}
}

// editPage goes through all the ways in which a change can place a record.
func editPage(s *session) {
	s.commit(func(w *writer) {
		// No patch comes after these, which would hide what they leave in the unused bytes.
		for i, key := range []string{"a", "shared/b", "shared/c", "a"} {
			w.put("prefix", key, text("longer", i))
		}
		w.put("edits", "a", "short")
		w.put("edits", "shared/b", text("b", 300))
		w.put("edits", "shared/c", "the quick fox")
	})
	s.commit(func(w *writer) {
		w.put("edits", "a", "so long that it must move")
		w.put("edits", "shared/b", "b")
		w.put("edits", "shared/c", "the red fox")
	})
	s.commit(func(w *writer) {
		w.put("edits", "shared/b", "B")
		for n := 1000; n < 3000; n += 300 {
			w.put("edits", "shared/d", text("d", n))
		}
	})
	// Purge moves the other slots down, and so logs the offsets that their cells have come to.
	s.commit(func(w *writer) { w.delete("edits", "a") })
}

// changeTables ends by dropping a table, whose purge asks for a checkpoint.
func changeTables(s *session) {
	editPage(s)
	s.commit(func(w *writer) {
		w.put("torn", "mark", tornMark)
		w.put("plain", "m", "changed")
		for i := range 12 {
			w.put("deep", deepKey(20+i), "more")
		}
		fillHash(w, 25, 80)
		w.put("fixed", number(1_000_000), "far away")
		w.put("large", "70000", text("other", 20000))
		w.delete("large", "08113")
		w.put("people", "ada", "engines poetry")
		w.undo(func(w *writer) {
			w.put("plain", "m", "undone")
			w.put("large", "undone", text("undone", 9000))
		})
		for _, name := range tablesWithDuplicates {
			w.delete(name, "7 bytes")
			w.put(name, "8 bytes.", "added")
		}
		w.create("new \x00\xff", libtp.Hash())
		w.rename("old name", "new name")
	})
	check(s.t, s.begin(meddle).tx.Rollback())
	s.commit(func(w *writer) {
		for i := range 8 {
			w.delete("deep", deepKey(3+i))
		}
		for n := range uint64(queueLength - 3) {
			w.delete("queue", number(queueLength-n))
		}
	})
	s.commitInOrder(sequences[0], 2, func(w *writer) { w.append("lines", "second order") })
	s.commit(func(w *writer) { w.drop("doomed") })
}

// meddle is the work of transactions that never commit.
func meddle(w *writer) {
	w.put("new name", "m", "must never be seen")
	w.put("new name", "inserted", "must never be seen")
	w.delete("new name", "z")
	w.put("large", "08112", text("never", 9000))
	w.put("hash", "key 1", "must never be seen")
	w.put("people", "alan", "never")
	w.append("wide", "must never be seen")
}

// leaveUnfinished leaves a prepared transaction, and one that has not ended.
func leaveUnfinished(s *session) {
	s.commit(func(w *writer) { w.put("large", "reuse", text("reuse", 9000)) })
	s.prepare(preparedID, func(w *writer) {
		for range w.table("plain").Range(w.tx, []byte("n"), nil) {
			// This locks the gaps on both sides of the last key.
		}
		w.put("plain", preparedKey, text("prepared", 5000))
		w.put("plain", "empty", "prepared")
		w.delete("plain", "\x00\xff")
	})
	s.begin(func(w *writer) {
		meddle(w)
		w.create("never", libtp.BTree())
	})
}

// lastCommits are those that a crash leaves only in the region.
func lastCommits(s *session) {
	s.commit(func(w *writer) {
		w.put("torn", "last", "only in the region")
		w.delete("hash", "key 2")
		w.append("lines", text("last", 5000))
	})
	s.commitInOrder(sequences[1], 1, func(w *writer) { w.append("fixed", "the very last") })
}
