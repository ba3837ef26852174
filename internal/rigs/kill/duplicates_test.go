package kill

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

// A list is a table with duplicates. A client has one key in each, and its transactions
// take the lists in turn.
type list struct {
	name   string
	method access.Method
	sorted bool
}

var lists = []list{
	{"btree list", libtp.BTree(), false},
	{"hash list", libtp.Hash(), false},
	{"sorted btree list", libtp.BTree(), true},
	{"sorted hash list", libtp.Hash(), true},
}

func (l list) option() libtp.TableOption {
	if l.sorted {
		return libtp.SortedDuplicates()
	}
	return libtp.Duplicates()
}

func listOf(n uint64) int { return int(n % uint64(len(lists))) }

// item returns what a client's nth transaction adds. Items do not sort as they are added.
func (c clientID) item(n uint64) []byte {
	r := rand.New(rand.NewPCG(n, uint64(c)))
	return bytes.Repeat(fmt.Appendf(nil, "%04x %d %d,", r.IntN(1<<16), c, n), 1+r.IntN(40))
}

func (b *books) enlist(tx *libtp.Tx, c clientID, n uint64) error {
	key := []byte(c.count())
	err := b.lists[listOf(n)].Put(tx, key, c.item(n))
	if err == nil && n > window {
		err = b.lists[listOf(n-window)].DeletePair(tx, key, c.item(n-window))
	}
	return err
}

func (b *books) auditLists(tx *libtp.Tx, all counts) error {
	for i, l := range lists {
		got := map[tally][][]byte{}
		for key, value := range b.lists[i].All(tx) {
			got[tally(key)] = append(got[tally(key)], bytes.Clone(value))
		}
		if tx.Err() != nil {
			return tx.Err()
		}
		for c := range clientID(clients) {
			var want [][]byte
			for n := max(all[c], window) - window + 1; n <= all[c]; n++ {
				if listOf(n) == i {
					want = append(want, c.item(n))
				}
			}
			if l.sorted {
				slices.SortFunc(want, bytes.Compare)
			}
			if !slices.EqualFunc(got[c.count()], want, bytes.Equal) {
				return fmt.Errorf("table %q has %.16q for client %d, want %.16q", l.name, got[c.count()], c, want)
			}
			delete(got, c.count())
		}
		if len(got) > 0 {
			return fmt.Errorf("table %q has %d keys that are no client's", l.name, len(got))
		}
	}
	return nil
}
