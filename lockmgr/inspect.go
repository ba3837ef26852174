package lockmgr

import (
	"cmp"
	"slices"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// Probe reports whether mode conflicts with what other owners have been granted
// on an item, and what this owner holds on it. Waiters and the item's whole do
// not count. It takes no lock, sees every lock granted before it began, and may
// be called with latches held.
func (o *Owner) Probe(c *procmgr.Call, item Name, mode Mode) (conflict bool, own Mode) {
	b := o.m.bucket(bucketOf(item))
	if b.vacant() || o.stale(c) {
		return false, None
	}
	b.lock(c)
	if obj := o.m.find(b, item); obj != nil {
		if r := o.listed(obj); r != nil {
			own = r.held
		}
		conflict = !obj.admits(own, mode)
	}
	b.unlock(c)
	return conflict, own
}

// Covered reports whether every owner that holds item a in a mode that covers S
// holds item b in such a mode too. Locks on wholes do not count. It may be called
// with latches held.
func (m *Manager) Covered(c *procmgr.Call, a, b Name) bool {
	atA, atB := bucketOf(a), bucketOf(b)
	if m.bucket(atA).vacant() {
		return true
	}
	first, second := m.bucket(min(atA, atB)), m.bucket(max(atA, atB))
	first.lock(c)
	if second != first {
		second.lock(c)
	}
	readers := map[shm.Ref[owner]]bool{}
	m.eachReader(m.find(m.bucket(atA), a), func(r *request) { readers[r.owner] = true })
	m.eachReader(m.find(m.bucket(atB), b), func(r *request) { delete(readers, r.owner) })
	if second != first {
		second.unlock(c)
	}
	first.unlock(c)
	return len(readers) == 0
}

func (m *Manager) eachReader(obj *object, visit func(*request)) {
	if obj == nil {
		return
	}
	for r := m.holders.First(&obj.holders); r != nil; r = m.holders.Next(r) {
		if r.held.Covers(S) {
			visit(r)
		}
	}
}

// Held is a lock that an owner holds.
type Held struct {
	Name Name
	Mode Mode
}

// Locks returns the owner's wholes, and then the items that they do not cover.
// Locking these in order gives another owner the same locks.
//
// To restore several owners, lock the wholes of all before the items of any.
// Otherwise the first may escalate, and shut the others out.
func (o *Owner) Locks(c *procmgr.Call) []Held {
	if o.stale(c) {
		return nil
	}
	m := o.m
	var locks []Held
	for w := range o.wholes.all {
		locks = append(locks, Held{Whole(w.space), w.mode})
	}
	slices.SortFunc(locks, func(a, b Held) int { return cmp.Compare(a.Name.Space(), b.Name.Space()) })
	for r := m.owned.First(&o.shared.owned); r != nil; r = m.owned.Next(r) {
		if n := r.object.In(m.heap).name; !n.IsWhole() && !o.WholeMode(n.Space()).implied().Covers(r.held) {
			locks = append(locks, Held{n, r.held})
		}
	}
	return locks
}

// An Entry is what one owner holds or wants of one name.
type Entry struct {
	Name    Name
	Owner   OwnerID
	Process procmgr.ProcessID // zero if the owner is nobody's
	Held    Mode
	Wanted  Mode // None unless the owner waits for this name
	// WaitsFor has the holders that are in the way of the request, or of one
	// that is ahead of it in the queue.
	WaitsFor []OwnerID
}

// Entries lists all locks and waits, in order of space, each name's holders before
// its queue. It stops nobody, so it may miss or repeat what changes meanwhile.
func (m *Manager) Entries(c *procmgr.Call) []Entry {
	var entries []Entry
	for s := range m.everyOwner {
		entries = m.appendSlots(entries, s)
	}
	for i := range m.state.buckets {
		b := &m.state.buckets[i]
		if b.vacant() {
			continue
		}
		b.lock(c)
		for ref := b.first; ref != 0; ref = ref.In(m.heap).next {
			entries = m.appendObject(entries, ref.In(m.heap))
		}
		b.unlock(c)
	}
	slices.SortStableFunc(entries, func(x, y Entry) int {
		a, b := x.Name, y.Name
		return cmp.Or(cmp.Compare(a.Space(), b.Space()), cmp.Compare(a.tag, b.tag),
			cmp.Compare(a.low, b.low), cmp.Compare(a.high, b.high))
	})
	return entries
}

func (m *Manager) appendSlots(entries []Entry, s *owner) []Entry {
	var slots slotWord
	var spaces [slotCount]Space
	for steady := false; !steady; steady = slotWord(s.slots.Load()) == slots {
		slots = slotWord(s.slots.Load())
		spaces = s.spaces
		shm.Fence()
	}
	for slot := range slots.extent() {
		if mode := slots.get(slot); mode == IS || mode == IX {
			id := OwnerID(shm.RefOf(m.heap, s))
			entries = append(entries, Entry{Name: Whole(spaces[slot]), Owner: id, Process: s.processID(), Held: mode})
		}
	}
	return entries
}

func (m *Manager) appendObject(entries []Entry, obj *object) []Entry {
	for r := m.holders.First(&obj.holders); r != nil; r = m.holders.Next(r) {
		entries = append(entries, m.entry(obj, r))
	}
	var queue []*owner
	for mode := IS; mode <= X; mode++ {
		for w := m.queued.First(&obj.queues[mode]); w != nil; w = m.queued.Next(w) {
			queue = append(queue, w)
		}
	}
	slices.SortFunc(queue, func(a, b *owner) int { return cmp.Compare(a.ticket, b.ticket) })
	for _, w := range queue {
		entries = append(entries, m.entry(obj, w.pending.In(m.heap)))
	}
	return entries
}

func (m *Manager) entry(obj *object, r *request) Entry {
	e := Entry{Name: obj.name, Owner: OwnerID(r.owner), Process: r.owner.In(m.heap).processID(), Held: r.held, Wanted: r.wanted}
	if r.wanted == None {
		return e
	}
	in := m.obstaclesOf(obj, r)
	for h := m.holders.First(&obj.holders); h != nil; h = m.holders.Next(h) {
		if h != r && in.include(h) {
			e.WaitsFor = append(e.WaitsFor, OwnerID(h.owner))
		}
	}
	return e
}
