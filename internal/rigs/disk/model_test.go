package disk

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/simdisk"
)

// sequence is the one that ordered transactions use.
const sequence = "sequence"

// rows are a table's values by key. Duplicates are joined by a separator, which no value has.
type rows map[string]string

const separator = "\n"

func (r rows) values(key string) []string {
	if joined, there := r[key]; there {
		return strings.Split(joined, separator)
	}
	return nil
}

func (r rows) setValues(key string, values []string) {
	if r[key] = strings.Join(values, separator); len(values) == 0 {
		delete(r, key)
	}
}

func hasDuplicates(table *libtp.Table) bool { return table.Settings().Duplicates }

// get returns a key's row, or ErrNotFound.
func get(tx *libtp.Tx, table *libtp.Table, key string) (string, error) {
	value, err := table.Get(tx, []byte(key))
	if err != nil || !hasDuplicates(table) {
		return string(value), err
	}
	var values []string
	for value := range table.Values(tx, []byte(key)) {
		values = append(values, string(value))
	}
	return strings.Join(values, separator), tx.Err()
}

// readTable reads a table and checks its index. With an error, it keeps the rows that are whole.
func (s *state) readTable(tx *libtp.Tx, name string) error {
	table, ix, err := openTable(tx, name)
	if err != nil {
		return err
	}
	r, last := rows{}, ""
	s.tables[name] = r
	for key, value := range table.All(tx) {
		last = string(key)
		r.setValues(last, append(r.values(last), string(value)))
	}
	if tx.Err() != nil && hasDuplicates(table) {
		delete(r, last)
	}
	if tx.Err() != nil || ix == nil {
		return tx.Err()
	}
	s.indexed[name] = true
	return r.checkIndex(tx, ix)
}

// A state is all that a user can see of an environment. One that is in a ledger
// never changes.
type state struct {
	tables   map[string]rows
	indexed  map[string]bool // the tables that have an index
	position uint64
	prepared map[string]*draft // read leaves the drafts nil
}

func emptyState() *state {
	return &state{tables: map[string]rows{}, indexed: map[string]bool{}, prepared: map[string]*draft{}}
}

type cell struct{ table, key string }

// A draft is what a transaction will have done if it commits.
type draft struct {
	effects []func(*state)
	written []cell
	used    []string // tables
}

func (d *draft) add(effect func(*state)) { d.effects = append(d.effects, effect) }

func (d *draft) apply(s *state) {
	for _, effect := range d.effects {
		effect(s)
	}
}

func (s *state) after(effect func(*state)) *state {
	next := &state{maps.Clone(s.tables), maps.Clone(s.indexed), s.position, maps.Clone(s.prepared)}
	for name, r := range next.tables {
		next.tables[name] = maps.Clone(r)
	}
	effect(next)
	return next
}

func (s *state) drop(table string) {
	delete(s.tables, table)
	delete(s.indexed, table)
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

// differs says how s is not what was wanted, or returns "".
func (s *state) differs(want *state) string {
	if got, want := sortedKeys(s.tables), sortedKeys(want.tables); !slices.Equal(got, want) {
		return fmt.Sprintf("the tables are %q, not %q", got, want)
	}
	if got, want := sortedKeys(s.prepared), sortedKeys(want.prepared); !slices.Equal(got, want) {
		return fmt.Sprintf("the prepared transactions are %q, not %q", got, want)
	}
	if got, want := sortedKeys(s.indexed), sortedKeys(want.indexed); !slices.Equal(got, want) {
		return fmt.Sprintf("the tables with an index are %q, not %q", got, want)
	}
	if s.position != want.position {
		return fmt.Sprintf("the position is %d, not %d", s.position, want.position)
	}
	for name, r := range s.tables {
		if len(r) != len(want.tables[name]) {
			return fmt.Sprintf("%s has %d rows, not %d", name, len(r), len(want.tables[name]))
		}
	}
	return s.strays(want)
}

// strays names a row of s that want does not have, or returns "".
func (s *state) strays(want *state) string {
	for name, r := range s.tables {
		for key, value := range r {
			if wanted, there := want.tables[name][key]; !there || value != wanted {
				return fmt.Sprintf("%s has %.12q = %.12q (%d bytes), not %.12q (%d bytes)",
					name, key, value, len(value), wanted, len(wanted))
			}
		}
	}
	return ""
}

// errWrong marks an answer that no failure of the disk can excuse.
var errWrong = errors.New("wrong answer")

// match returns the latest of the allowed states that s is.
func (s *state) match(allowed []*state) (*state, error) {
	var differences []string
	for _, want := range slices.Backward(allowed) {
		difference := s.differs(want)
		if difference == "" {
			return want, nil
		}
		differences = append(differences, difference)
	}
	return nil, fmt.Errorf("%w: the state is none of the %d allowed; from the latest back: %s",
		errWrong, len(allowed), strings.Join(differences, "; "))
}

// read returns an environment's state or, with an error, as much as it gave.
func read(ctx context.Context, env *libtp.Env) (s *state, err error) {
	s = emptyState()
	err = env.View(ctx, func(tx *libtp.Tx) error {
		s = emptyState()
		names, err := tx.Tables()
		if err != nil {
			return err
		}
		for _, name := range names {
			if err := s.readTable(tx, name); err != nil {
				return err
			}
		}
		s.position, err = tx.Position(sequence)
		return err
	})
	if err != nil {
		return s, err
	}
	ids, err := env.Prepared(ctx)
	for _, id := range ids {
		s.prepared[id] = nil
	}
	return s, err
}

// A ledger is the states that a power cut may leave, in commit order: the last one
// that is known to be durable, and all since. Only the workload changes it.
type ledger struct {
	mu     sync.Mutex
	states []*state
	// inDoubt says that the last state has been asked for, and not acknowledged.
	inDoubt bool
}

func (l *ledger) latest() *state { return l.states[len(l.states)-1] }

func (l *ledger) set(states []*state, inDoubt bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.states, l.inDoubt = slices.Clip(states), inDoubt
}

// propose must precede the call that commits the effect.
func (l *ledger) propose(effect func(*state)) {
	l.set(append(l.states, l.latest().after(effect)), true)
}

// withdraw forgets a state that is in doubt, when the engine has refused it.
func (l *ledger) withdraw() {
	if l.inDoubt {
		l.set(l.states[:len(l.states)-1], false)
	}
}

// settle takes the engine's answer to a proposal at its word, and returns it.
func (l *ledger) settle(err error, durable bool) error {
	switch {
	case err == nil && durable:
		l.synced()
	case err == nil:
		l.set(l.states, false)
	case !errors.Is(err, libtp.ErrCommitUnknown):
		l.withdraw()
	}
	return err
}

func (l *ledger) synced() { l.set([]*state{l.latest()}, false) }

// visible returns the states that may be seen while the power stays on.
func (l *ledger) visible() []*state {
	if l.inDoubt {
		return l.states[len(l.states)-2:]
	}
	return l.states[len(l.states)-1:]
}

// A cut is what a power cut has left, and what it may hold.
type cut struct {
	disk    *simdisk.Disk
	allowed []*state
	story   string
}

// cut holds the ledger still, so that the disk and the states are of one moment.
func (l *ledger) cut(disk *simdisk.Disk, seed uint64, when string) cut {
	policy := simdisk.Random
	switch seed % 8 {
	case 0, 1:
		policy = simdisk.DropAll
	case 2:
		policy = simdisk.KeepAll
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return cut{disk.Crash(seed, policy), l.states, fmt.Sprintf("a power cut (%s) %s", policy, when)}
}
