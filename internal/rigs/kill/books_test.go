package kill

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

const (
	seats          = 3 // workers at a time
	clientsPerSeat = 2
	clients        = seats * clientsPerSeat

	window     = 32  // how many of a client's latest transactions have a record in each shelf
	keySpan    = 128 // how many keys of a shelf a client goes round
	pots       = 4
	tableEvery = 16 // transactions, a client replaces its scratch table
)

// A shelf is a table of one access method. A method joins the rig by a line here.
type shelf struct {
	name   string
	method access.Method
	length int // of every value, or zero for any
}

var shelves = []shelf{
	{"btree", libtp.BTree(), 0},
	{"recno", libtp.Recno(0), 0},
	{"fixed", libtp.Recno(400), 400},
	{"hash", libtp.Hash(), 0},
}

func (shelf) key(c clientID, n uint64) []byte {
	return libtp.RecordKey(1 + uint64(c)*keySpan + n%keySpan)
}

// value returns what a client's nth transaction stores. Some take several pages.
func (s shelf) value(c clientID, n uint64) []byte {
	r := rand.New(rand.NewPCG(uint64(c), n))
	size := r.IntN(900)
	if s.length != 0 {
		size = s.length
	} else if r.IntN(8) == 0 {
		size = r.IntN(20_000)
	}
	word := fmt.Appendf(nil, "%s %d %d,", s.name, c, n)
	return bytes.Repeat(word, size/len(word)+1)[:size]
}

type clientID int

// A tally names a number in the table of tallies. An absent one is zero.
type tally string

func (c clientID) count() tally    { return tally(fmt.Sprint("count ", c)) }
func (c clientID) entry() tally    { return tally(fmt.Sprint("entry ", c)) } // its record in the journal
func (c clientID) sequence() tally { return tally(fmt.Sprint("sequence ", c)) }
func pot(n uint64) tally           { return tally(fmt.Sprint("pot ", n%pots)) }

func (c clientID) stamp(n uint64) []byte { return fmt.Appendf(nil, "%d %d", c, n) }

// scratch returns the table that a client has after n transactions, from tableEvery on.
func (c clientID) scratch(n uint64) string { return fmt.Sprintf("scratch %d %d", c, n/tableEvery) }

// books are the workload's tables.
type books struct {
	tallies, journal *libtp.Table
	shelves, lists   []*libtp.Table
}

func openBooks(ctx context.Context, env *libtp.Env) (*books, error) {
	b, err := openTables(ctx, env)
	if err == nil {
		_, err = env.Index(ctx, b.shelves[0], lastingIndex, indexKeys)
	}
	return b, err
}

func openTables(ctx context.Context, env *libtp.Env) (*books, error) {
	var err error
	open := func(name string, m access.Method, opts ...libtp.TableOption) (t *libtp.Table) {
		if err == nil {
			t, err = env.Table(ctx, name, m, opts...)
		}
		return t
	}
	b := &books{tallies: open("tallies", libtp.BTree()), journal: open("journal", libtp.Recno(0))}
	for _, s := range shelves {
		b.shelves = append(b.shelves, open(s.name, s.method))
	}
	for _, l := range lists {
		b.lists = append(b.lists, open(l.name, l.method, l.option()))
	}
	return b, err
}

func number(value []byte, err error) (uint64, error) {
	if errors.Is(err, libtp.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(value), nil
}

func (b *books) get(tx *libtp.Tx, t tally) (uint64, error) {
	return number(b.tallies.Get(tx, []byte(t)))
}

func (b *books) set(tx *libtp.Tx, t tally, n uint64) error {
	return b.tallies.Put(tx, []byte(t), binary.BigEndian.AppendUint64(nil, n))
}

// expect fails unless a client has stored just the commits that were acknowledged.
func (b *books) expect(tx *libtp.Tx, c clientID, acknowledged uint64) error {
	stored, err := b.get(tx, c.count())
	if err == nil && stored != acknowledged {
		err = fmt.Errorf("client %d has %d commits stored, and %d acknowledged", c, stored, acknowledged)
	}
	return err
}

// post does the work of a client's nth transaction.
func (b *books) post(tx *libtp.Tx, c clientID, n uint64) error {
	if err := b.expect(tx, c, n-1); err != nil {
		return err
	}
	if err := b.set(tx, c.count(), n); err != nil {
		return err
	}
	for _, part := range []func(*libtp.Tx, clientID, uint64) error{b.shelve, b.enlist, b.replaceEntry, b.replaceScratch} {
		if err := part(tx, c, n); err != nil {
			return err
		}
	}
	// The pots are shared, so clients wait for the dead, deadlock and conflict.
	held, err := b.get(tx, pot(n))
	if err != nil {
		return err
	}
	return b.set(tx, pot(n), held+1)
}

func (b *books) shelve(tx *libtp.Tx, c clientID, n uint64) error {
	for i, s := range shelves {
		_, err := adoptIndexes(tx, b.shelves[i])
		if err == nil {
			err = b.shelves[i].Insert(tx, s.key(c, n), s.value(c, n))
		}
		if err == nil && n > window {
			err = b.shelves[i].Delete(tx, s.key(c, n-window))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (b *books) replaceEntry(tx *libtp.Tx, c clientID, n uint64) error {
	entry, err := b.get(tx, c.entry())
	if err == nil && entry != 0 {
		err = b.journal.Delete(tx, libtp.RecordKey(entry))
	}
	if err == nil {
		entry, err = b.journal.Append(tx, c.stamp(n))
	}
	if err != nil {
		return err
	}
	return b.set(tx, c.entry(), entry)
}

func scratchShelf(n uint64) shelf { return shelves[n/tableEvery%uint64(len(shelves))] }

func (*books) replaceScratch(tx *libtp.Tx, c clientID, n uint64) error {
	if n%tableEvery != 0 {
		return nil
	}
	s := scratchShelf(n)
	t, err := tx.CreateTable(c.scratch(n), s.method)
	if err == nil {
		err = t.Put(tx, s.key(c, n), s.value(c, n))
	}
	if err == nil && n > tableEvery {
		err = tx.DropTable(c.scratch(n - 1))
	}
	return err
}

// contents are a table's values by key.
type contents map[string][]byte

func (want contents) compare(tx *libtp.Tx, t *libtp.Table) error {
	for key, value := range t.All(tx) {
		if w, ok := want[string(key)]; !ok || !bytes.Equal(value, w) {
			return fmt.Errorf("table %q has %.24q (%d bytes) at %q; want %.24q (%d bytes, present: %t)",
				t.Name(), value, len(value), key, w, len(w), ok)
		}
		delete(want, string(key))
	}
	if tx.Err() == nil && len(want) > 0 {
		return fmt.Errorf("table %q lacks %q", t.Name(), slices.Sorted(maps.Keys(want)))
	}
	return tx.Err()
}

type counts [clients]uint64

// audit checks that every table holds just what the clients' counts imply.
func (b *books) audit(tx *libtp.Tx) (err error) {
	var all counts
	for c := range clientID(clients) {
		if all[c], err = b.get(tx, c.count()); err != nil {
			return err
		}
	}
	for _, part := range []func(*libtp.Tx, counts) error{b.auditPots, b.auditShelves, b.auditLists, b.auditJournal, b.auditScratch, b.auditSequences} {
		if err := part(tx, all); err != nil {
			return fmt.Errorf("at counts %v: %w", all, err)
		}
	}
	return nil
}

func (b *books) auditPots(tx *libtp.Tx, all counts) error {
	for p := uint64(1); p <= pots; p++ {
		var want uint64
		for _, n := range all {
			want += (n + pots - p) / pots
		}
		if got, err := b.get(tx, pot(p)); err != nil {
			return err
		} else if got != want {
			return fmt.Errorf("%s holds %d, want %d", pot(p), got, want)
		}
	}
	return nil
}

func (b *books) auditShelves(tx *libtp.Tx, all counts) error {
	for i, s := range shelves {
		want := contents{}
		for c := range clientID(clients) {
			for n := max(all[c], window) - window + 1; n <= all[c]; n++ {
				want[string(s.key(c, n))] = s.value(c, n)
			}
		}
		if err := want.compareIndexes(tx, b.shelves[i]); err != nil {
			return err
		}
		if err := want.compare(tx, b.shelves[i]); err != nil {
			return err
		}
	}
	return nil
}

func (b *books) auditJournal(tx *libtp.Tx, all counts) error {
	want := contents{}
	for c := range clientID(clients) {
		if entry, err := b.get(tx, c.entry()); err != nil {
			return err
		} else if all[c] > 0 {
			want[string(libtp.RecordKey(entry))] = c.stamp(all[c])
		}
	}
	return want.compare(tx, b.journal)
}

func (*books) auditScratch(tx *libtp.Tx, all counts) error {
	var want []string
	for c := range clientID(clients) {
		n := all[c] / tableEvery * tableEvery
		if n == 0 {
			continue
		}
		t, err := tx.OpenTable(c.scratch(n))
		if s := scratchShelf(n); err == nil {
			err = contents{string(s.key(c, n)): s.value(c, n)}.compare(tx, t)
		}
		if err != nil {
			return err
		}
		want = append(want, c.scratch(n))
	}
	got, err := tx.Tables()
	got = slices.DeleteFunc(got, func(name string) bool { return !strings.HasPrefix(name, "scratch") })
	if slices.Sort(want); err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("the scratch tables are %q, want %q", got, want)
	}
	return err
}

func (b *books) auditSequences(tx *libtp.Tx, _ counts) error {
	for c := range clientID(clients) {
		want, err := b.get(tx, c.sequence())
		if err != nil {
			return err
		}
		if got, err := tx.Position(string(c.sequence())); err != nil {
			return err
		} else if got != want {
			return fmt.Errorf("%s is at %d, and its last transaction wrote %d", c.sequence(), got, want)
		}
	}
	return nil
}
