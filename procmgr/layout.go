package procmgr

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"

	"github.com/libtp/libtp/internal/seal"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/internal/vfs"
)

// A region is its plan, the control block, every part's State and Kept, every
// part's Bulk, and the heap. The file ends where the heap has grown to.
const (
	regionMagic   = 0x6e6765727074626c // "lbtpregn"
	controlLayout = 1 + platformLayout

	// maxProcesses is how many times a region can be open at once.
	maxProcesses = 512

	maxParts  = 16
	maxSize   = 1 << 48  // past any address space, and far from overflow
	alignment = 64 << 10 // a multiple of every system's page size
	// hugePage aligns each Bulk. Past its first such piece, it is mapped and reserved in them.
	hugePage  = 2 << 20
	planSpace = 4096

	channels     = 1024
	lanes        = 16
	processWords = maxProcesses / 64
)

type extent struct{ offset, size int64 }

func (e extent) in(mem []byte) []byte { return mem[e.offset : e.offset+e.size : e.offset+e.size] }

type partPlan struct {
	name              [16]byte
	layout            uint64
	state, kept, bulk extent
}

// A plan says where everything is. It never changes, and its own layout is the
// same in every release, so that any release can salvage what another left.
type plan struct {
	magic    uint64
	checksum uint32 // of all that follows
	layout   uint32
	instance uint64 // random, and repeated in the lock file
	count    int64
	bulkAt   int64
	heapAt   int64
	parts    [maxParts]partPlan
}

// The control block outlives rebuilds.
type control struct {
	status atomic.Uint64 // a status
	_      [shm.CacheLine - 8]byte

	highest  atomic.Uint32 // the highest ProcessID ever used
	repairer atomic.Uint32 // who holds the repair lock, for messages and stalls only
	serial   atomic.Uint64 // of the latest opening
	heap     heapState
	_        [shm.CacheLine - 40]byte

	// interest has, for each channel, a bit for each process asleep on it.
	interest [channels][processWords]atomic.Uint64
	slots    [maxProcesses]slot
}

// A slot is a process's place in the control block.
type slot struct {
	serial    atomic.Uint64 // zero if the slot is free
	heartbeat atomic.Uint64
	pid       atomic.Int64 // for messages only
	_         [shm.CacheLine - 24]byte

	doorbell atomic.Uint32
	_        [shm.CacheLine - 4]byte
	mailbox  [channels / 64]atomic.Uint64

	// gate counts the calls inside, spread out so that cores share no line.
	gate [lanes]struct {
		calls atomic.Int32
		_     [shm.CacheLine - 4]byte
	}
}

func (s *slot) inside() bool {
	for i := range s.gate {
		if s.gate[i].calls.Load() != 0 {
			return true
		}
	}
	return false
}

// A status is a generation, which is first starting, then good, and then spoiled.
// No value comes twice, so whoever compares two of them misses no change.
type status uint64

const (
	statusStarting status = iota
	statusGood
	statusSpoiled

	phaseBits = 2
	phaseMask = 1<<phaseBits - 1
)

func (s status) good() bool             { return s&phaseMask == statusGood }
func (s status) in(phase status) status { return s&^phaseMask | phase }
func (s status) next() status           { return s.in(statusStarting) + 1<<phaseBits }
func (s status) generation() Generation { return Generation(s >> phaseBits) }

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }

// controlEnd is where the parts' memory begins.
func controlEnd() int64 { return roundUp(planSpace+int64(shm.SizeOf[control]()), alignment) }

// checkParts says why no plan can be made for the parts.
func checkParts(parts []Part) error {
	if len(parts) > maxParts {
		return fmt.Errorf("%w: a region holds at most %d parts", ErrTooLarge, maxParts)
	}
	for i, part := range parts {
		var flaw string
		switch s := part.Sizes; {
		case len(part.Name) > len(partPlan{}.name):
			flaw = "has too long a name"
		case slices.ContainsFunc(parts[:i], func(p Part) bool { return p.Name == part.Name }):
			flaw = "is registered twice" // Salvage finds its memory by name
		case min(s.State, s.Kept, s.Bulk) < 0 || max(s.State, s.Kept, s.Bulk) > maxSize:
			flaw = "has an impossible size"
		default:
			continue
		}
		return fmt.Errorf("%w: the part %q %s", ErrInvalid, part.Name, flaw)
	}
	return nil
}

// makePlan lays the parts out, and returns the plan as it is stored.
func makePlan(parts []Part, instance uint64) []byte {
	raw := make([]byte, shm.SizeOf[plan]())
	p := shm.View[plan](raw)
	*p = plan{magic: regionMagic, layout: controlLayout, instance: instance, count: int64(len(parts))}
	at := controlEnd()
	place := func(size, unit int64) extent {
		e := extent{roundUp(at, unit), size}
		at = e.offset + size
		return e
	}
	for i, part := range parts {
		copy(p.parts[i].name[:], part.Name)
		p.parts[i].layout = uint64(part.Layout)
		p.parts[i].state = place(part.Sizes.State, shm.CacheLine)
		p.parts[i].kept = place(part.Sizes.Kept, shm.CacheLine)
	}
	p.bulkAt = place(0, alignment).offset
	for i, part := range parts {
		p.parts[i].bulk = place(part.Sizes.Bulk, hugePage)
	}
	p.heapAt = place(0, hugePage).offset
	p.checksum = seal.Checksum(0, raw[12:])
	return raw
}

// parsePlan returns the plan in raw, or nil if there is none.
func parsePlan(raw []byte) *plan {
	if len(raw) != shm.SizeOf[plan]() {
		return nil
	}
	p := shm.View[plan](raw)
	if p.magic != regionMagic || p.checksum != seal.Checksum(0, raw[12:]) || uint64(p.count) > maxParts {
		return nil
	}
	return p
}

func (p *partPlan) label() string { return string(bytes.TrimRight(p.name[:], "\x00")) }

func (p *plan) find(name string) *partPlan {
	for i := range p.count {
		if p.parts[i].label() == name {
			return &p.parts[i]
		}
	}
	return nil
}

// fits reports why a process with these parts cannot use the region.
func (p *plan) fits(parts []Part) error {
	if p.layout != controlLayout {
		return errors.New("it was laid out by another release of libtp")
	}
	var theirs, ours []string
	for i := range p.count {
		theirs = append(theirs, fmt.Sprintf("%s/%d", p.parts[i].label(), p.parts[i].layout))
	}
	for _, part := range parts {
		ours = append(ours, fmt.Sprintf("%s/%d", part.Name, part.Layout))
	}
	if fmt.Sprint(theirs) != fmt.Sprint(ours) {
		return fmt.Errorf("its layout is %v and this program's is %v, so another release or kind of program is using it",
			theirs, ours)
	}
	return nil
}

// readPlan returns the plan of a region's file, or nil if it has none.
func readPlan(f *os.File) (*plan, error) {
	raw := make([]byte, shm.SizeOf[plan]())
	n, err := vfs.ReadSome(f, raw, 0)
	return parsePlan(raw[:n]), err
}
