package lockmgr

import (
	"maps"
	"slices"
)

// compatibility is the documented matrix, written out apart from the package's own.
var compatibility = map[Mode][]Mode{
	None: {None, IS, IX, S, SIX, U, X},
	IS:   {None, IS, IX, S, SIX, U},
	IX:   {None, IS, IX},
	S:    {None, IS, S, U},
	SIX:  {None, IS},
	U:    {None, IS, S},
	X:    {None},
}

func compatible(a, b Mode) bool { return slices.Contains(compatibility[a], b) }

func covers(a, b Mode) bool {
	return !slices.ContainsFunc(compatibility[a], func(m Mode) bool { return !compatible(b, m) })
}

func least(a, b Mode) Mode {
	modes := []Mode{None, IS, IX, S, U, SIX, X}
	return modes[slices.IndexFunc(modes, func(m Mode) bool { return covers(m, a) && covers(m, b) })]
}

// A reference is the plainest lock table: one map, one queue, and a waits-for graph
// with every edge in it. Owners are numbered from the oldest.
type reference struct {
	held  map[claim]Mode
	queue []wish
}

type claim struct {
	owner int
	name  Name
}

type wish struct {
	claim
	mode Mode
}

func (f *reference) clone() *reference { return &reference{maps.Clone(f.held), slices.Clone(f.queue)} }

func (f *reference) position(owner int) int {
	return slices.IndexFunc(f.queue, func(w wish) bool { return w.owner == owner })
}

func (f *reference) conflicting(w wish) (owners []int) {
	for h, mode := range f.held {
		if h.name == w.name && h.owner != w.owner && !compatible(mode, w.mode) {
			owners = append(owners, h.owner)
		}
	}
	return owners
}

// blockers returns whom a wish waits for, if it stands at that position.
func (f *reference) blockers(w wish, position int) []int {
	owners := f.conflicting(w)
	for i, other := range f.queue {
		if f.held[w.claim] == None && other.name == w.name && (i < position || f.held[other.claim] != None) {
			owners = append(owners, other.owner)
		}
	}
	return owners
}

// request reports whether a lock is granted at once, and may queue it if not.
func (f *reference) request(k claim, mode Mode, queue bool) bool {
	w := wish{k, least(f.held[k], mode)}
	if len(f.blockers(w, len(f.queue))) == 0 {
		f.held[k] = w.mode
		return true
	}
	if queue {
		f.queue = append(f.queue, w)
	}
	return false
}

func (f *reference) grant() {
	for i := 0; i < len(f.queue); i++ {
		if w := f.queue[i]; len(f.blockers(w, i)) == 0 {
			f.held[w.claim] = w.mode
			f.queue, i = slices.Delete(f.queue, i, i+1), -1
		}
	}
}

func (f *reference) set(k claim, mode Mode) {
	if f.held[k] = mode; mode == None {
		delete(f.held, k)
	}
	f.grant()
}

func (f *reference) withdraw(owner int) {
	i := f.position(owner)
	f.queue = slices.Delete(f.queue, i, i+1)
	f.grant()
}

// youngestOfACycle reports whether the owner waits for itself through older ones only.
func (f *reference) youngestOfACycle(owner int) bool {
	reached := []int{owner}
	for i := 0; i < len(reached); i++ {
		at := f.position(reached[i])
		if at < 0 {
			continue
		}
		for _, next := range f.blockers(f.queue[at], at) {
			if next == owner {
				return true
			}
			if next < owner && !slices.Contains(reached, next) {
				reached = append(reached, next)
			}
		}
	}
	return false
}

// sacrifice returns the tables that can result if, in some order, each victim is
// the youngest of a cycle, and no cycle is left.
func (f *reference) sacrifice(victims []int) (results []*reference) {
	if len(victims) == 0 && !slices.ContainsFunc(f.queue, func(w wish) bool { return f.youngestOfACycle(w.owner) }) {
		return []*reference{f}
	}
	for i, v := range victims {
		if f.youngestOfACycle(v) {
			next := f.clone()
			next.withdraw(v)
			results = append(results, next.sacrifice(slices.Delete(slices.Clone(victims), i, i+1))...)
		}
	}
	return results
}
