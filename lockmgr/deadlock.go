package lockmgr

import (
	"slices"

	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/procmgr"
)

// obstacles say which of an object's other holders a waiter waits for.
type obstacles struct {
	holding   modeSet // those who hold one of these modes
	upgrading bool    // and those who wait to upgrade
}

func (in obstacles) include(h *request) bool {
	return in.holding.has(h.held) || in.upgrading && h.wanted != None
}

// obstaclesOf returns the edges of the waits-for graph that leave r. A new request
// waits for all who are ahead of it; but those wait for nothing except this
// object, so it takes over their edges, and the graph needs none within a queue.
func (m *Manager) obstaclesOf(obj *object, r *request) obstacles {
	in := obstacles{holding: conflicts[r.wanted]}
	if r.held != None {
		return in
	}
	in.upgrading = true
	ticket := r.owner.In(m.heap).ticket
	for mode := IS; mode <= X; mode++ {
		if w := m.queued.First(&obj.queues[mode]); w != nil && w.ticket < ticket {
			in.holding |= conflicts[mode]
		}
	}
	return in
}

// between returns the waiter through which r waits for the holder h, or nil if
// it waits for h directly.
func (m *Manager) between(obj *object, r, h *request) *owner {
	if conflicts[r.wanted].has(h.held) || h.wanted != None {
		return nil
	}
	return m.firstWanting(obj, conflicts[h.held])
}

// mayBlockOthers reports whether anybody may be waiting for the owner, whose new
// request is pending. If not, it closes no cycle, and whoever waits for it later
// will look for one. This spares most waiters the search.
func (o *Owner) mayBlockOthers(pending *request) bool {
	const worthLooking = 32 // locks; past that the search is the cheaper
	m := o.m
	if slotWord(o.shared.slots.Load()).anyMoved() {
		return true
	}
	looked := 0
	for r := m.owned.First(&o.shared.owned); r != nil; r = m.owned.Next(r) {
		if looked++; r != pending && (looked > worthLooking || r.object.In(m.heap).waiters.Load() != 0) {
			return true
		}
	}
	return false
}

// An edge says that a waiter was seen waiting, in a bucket, for a holder.
type edge struct {
	waiter *owner
	bucket bucketIndex
	holder *request
}

// breakDeadlocks returns when the owner is in no cycle. One request can close
// several, and each may need a victim of its own.
func (o *Owner) breakDeadlocks(c *procmgr.Call) {
	for {
		cycle := o.rivalUpgrade(c)
		if cycle == nil {
			cycle = o.findCycle(c)
		}
		if cycle == nil {
			return
		}
		o.breakCycle(c, cycle)
	}
}

// rivalUpgrade finds the commonest cycle, two readers who both want to write,
// without a look at the other readers, who may be thousands.
func (o *Owner) rivalUpgrade(c *procmgr.Call) []edge {
	m := o.m
	b, r := m.latchWait(c, o.shared)
	if b == nil {
		return nil
	}
	defer b.unlock(c)
	rival := m.queued.First(r.object.In(m.heap).upgrades())
	if rival == o.shared {
		rival = m.queued.Next(rival)
	}
	if rival == nil {
		return nil
	}
	theirs := rival.pending.In(m.heap)
	if !conflicts[r.wanted].has(theirs.held) || !conflicts[theirs.wanted].has(r.held) {
		return nil
	}
	return []edge{{o.shared, r.bucket, theirs}, {rival, r.bucket, r}}
}

// A search is a breadth-first walk of the waits-for graph. It latches one bucket
// at a time, so a cycle that it finds may never have existed all at once. But it
// misses no deadlock, whose edges stay as they are.
type search struct {
	steps []step // the first is the searcher
	seen  map[*owner]bool
	// walked keeps a crowd of holders from being walked again for each waiter.
	walked map[walk]bool
}

type step struct {
	owner *owner
	from  int // the step whose owner waits for this one
	by    edge
}

type walk struct {
	name Name
	in   obstacles
}

// findCycle returns a way from the owner back to itself, or nil.
func (o *Owner) findCycle(c *procmgr.Call) []edge {
	m := o.m
	s := search{append(make([]step, 0, 8), step{owner: o.shared}), map[*owner]bool{}, map[walk]bool{}}
	for i := 0; i < len(s.steps); i++ {
		b, r := m.latchWait(c, s.steps[i].owner)
		if b == nil {
			continue
		}
		back := s.follow(m, i, r)
		b.unlock(c)
		if back.holder != nil {
			cycle := []edge{back}
			for ; i != 0; i = s.steps[i].from {
				cycle = append(cycle, s.steps[i].by)
			}
			slices.Reverse(cycle)
			return cycle
		}
	}
	return nil
}

// follow adds a step for each waiting holder that r, the request of step i, waits
// for. If one is the searcher, it returns the edge to it.
func (s *search) follow(m *Manager, i int, r *request) edge {
	obj := r.object.In(m.heap)
	in := m.obstaclesOf(obj, r)
	// The searcher's own walk does not count, since it passes over the searcher.
	if i != 0 {
		if s.walked[walk{obj.name, in}] {
			return edge{}
		}
		s.walked[walk{obj.name, in}] = true
	}
	for h := m.holders.First(&obj.holders); h != nil; h = m.holders.Next(h) {
		if h == r || !in.include(h) {
			continue
		}
		next, e := h.owner.In(m.heap), edge{s.steps[i].owner, r.bucket, h}
		if next == s.steps[0].owner {
			return e
		}
		if next.waiting() && !s.seen[next] {
			s.seen[next] = true
			s.steps = append(s.steps, step{next, i, e})
		}
	}
	return edge{}
}

// breakCycle latches all the cycle's buckets, and if it is real, fails the request
// of its youngest owner. So two who find one cycle make only one victim.
func (o *Owner) breakCycle(c *procmgr.Call, cycle []edge) {
	m := o.m
	buckets := make([]bucketIndex, 0, 8)
	for _, e := range cycle {
		buckets = append(buckets, e.bucket)
	}
	slices.Sort(buckets)
	buckets = slices.Compact(buckets)
	for _, at := range buckets {
		m.bucket(at).lock(c)
	}
	if victim := m.youngest(cycle); victim != nil {
		m.kept.deadlocks.Add(1)
		victim.victim = true
		o.withdraw(c, victim)
	}
	for _, at := range buckets {
		m.bucket(at).unlock(c)
	}
	o.wake(c)
}

// youngest returns the youngest owner in the cycle, or nil if an edge is gone.
func (m *Manager) youngest(cycle []edge) (youngest *owner) {
	for i, e := range cycle {
		if e.waiter.waitsAt.Load() != uint32(e.bucket)+1 {
			return nil
		}
		r, h, next := e.waiter.pending.In(m.heap), e.holder, cycle[(i+1)%len(cycle)].waiter
		// The holder's memory may serve another lock by now. It can name this
		// object only under this latch.
		if h.object != r.object || h.owner != shm.RefOf(m.heap, next) {
			return nil
		}
		obj := r.object.In(m.heap)
		if h.held == None || !m.obstaclesOf(obj, r).include(h) {
			return nil
		}
		for _, w := range [...]*owner{e.waiter, m.between(obj, r, h)} {
			if w != nil && (youngest == nil || w.age > youngest.age) {
				youngest = w
			}
		}
	}
	return youngest
}
