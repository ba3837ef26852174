package lockmgr

import (
	"math/bits"

	"github.com/libtp/libtp/internal/shm"
)

// Intents do not conflict with each other, and strong locks on a whole are rare.
// So an owner records an intent in a slot of its own and then reads the count of
// closed wholes, while one who wants a strong lock raises that count and then
// reads everybody's slots. At least one of them sees the other.
const (
	slotCount       = 16
	spacePartitions = 1024

	// A slot is None, IS, IX or moved.
	slotBits = 2
	slotMask = 1<<slotBits - 1
	// moved means that the lock is in the table, as the slot's own request.
	moved Mode = 3

	epochStep = 1 << (slotCount * slotBits)
)

// A slotWord is all of an owner's slots, and above them an epoch that the owner
// advances at each change. A successful swap of the word thus vouches for the
// spaces that were read after it was loaded.
type slotWord uint64

func (w slotWord) get(slot int) Mode { return Mode(w >> (uint(slot) * slotBits) & slotMask) }

func (w slotWord) with(slot int, mode Mode) slotWord {
	shift := uint(slot) * slotBits
	return w&^(slotMask<<shift) | slotWord(mode)<<shift
}

// extent returns how many slots there are up to the last that is in use.
func (w slotWord) extent() int { return (bits.Len32(uint32(w)) + slotBits - 1) / slotBits }

func (w slotWord) anyMoved() bool { return w&(w>>1)&0x55555555 != 0 }

// swapSlot changes one of the owner's own slots, unless it is no longer from.
func (s *owner) swapSlot(slot int, from, to Mode) bool {
	for {
		w := slotWord(s.slots.Load())
		if w.get(slot) != from {
			return false
		}
		if s.slots.CompareAndSwap(uint64(w), uint64(w.with(slot, to)+epochStep)) {
			return true
		}
	}
}

// clearSlots empties the owner's own slots, and returns what they were.
func (s *owner) clearSlots() slotWord {
	w := s.slots.Load()
	if uint32(w) == 0 {
		return 0
	}
	return slotWord(s.slots.Swap(w&^(epochStep-1) + epochStep))
}

// intend tries to raise w to the intent mode without going to the table.
func (o *Owner) intend(w *whole, mode Mode) bool {
	s, closed := o.shared, &o.m.state.closed[w.space%spacePartitions]
	if w.listed {
		return false
	}
	s.spaces[w.slot] = w.space
	if !s.swapSlot(w.slot, w.mode, mode) {
		return false
	}
	// If it is too late to take the intent back, it has been moved to the table,
	// which happens only while nobody has or wants a strong lock.
	return closed.Load() == 0 || !s.swapSlot(w.slot, mode, w.mode)
}

// close moves all intents on a whole into the table, and sends later ones there.
// The caller holds the bucket's latch.
func (m *Manager) close(obj *object) {
	obj.closed = true
	m.state.closed[obj.name.Space()%spacePartitions].Add(1)
	for s := range m.everyOwner {
		m.moveIntent(s, obj)
	}
}

// reopen undoes close, unless somebody has or may want a strong lock.
func (m *Manager) reopen(obj *object) {
	if obj.granted&strongModes == 0 && obj.waiters.Load() == 0 {
		obj.closed = false
		m.state.closed[obj.name.Space()%spacePartitions].Add(-1)
	}
}

// moveIntent moves the intent that s has in a slot for obj, if any, into the
// table. The caller holds the bucket's latch.
func (m *Manager) moveIntent(s *owner, obj *object) {
	for {
		w := slotWord(s.slots.Load())
		slot := s.slotFor(w, obj.name.Space())
		if slot < 0 {
			return
		}
		if s.slots.CompareAndSwap(uint64(w), uint64(w.with(slot, moved))) {
			r := &s.intents[slot]
			r.owner, r.object, r.bucket = shm.RefOf(m.heap, s), shm.RefOf(m.heap, obj), bucketOf(obj.name)
			m.hold(obj, r, w.get(slot))
			return
		}
	}
}

// slotFor returns the slot that has an intent on the space, or -1.
func (s *owner) slotFor(w slotWord, space Space) int {
	for slot := range w.extent() {
		if mode := w.get(slot); (mode == IS || mode == IX) && s.spaces[slot] == space {
			return slot
		}
	}
	return -1
}
