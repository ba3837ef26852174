package simdisk

import (
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/libtp/libtp/internal/vfs"
)

// A Policy says what a crash does to unsynced changes.
type Policy string

// The policies.
const (
	// KeepAll loses nothing, except what a failed sync has lost already.
	KeepAll Policy = "keep-all"
	// DropAll leaves only what was synced.
	DropAll Policy = "drop-all"
	// Random keeps, drops or tears each write, so that a sector may end at any
	// of its versions, and keeps or drops each change of a size or a name.
	Random Policy = "random"
)

// Crash returns what might be found after a power cut at this moment: a Disk of
// its own, with everything synced and nothing open, observed or faulty. It has
// d's capacity and other settings, and is not mounted. It shares d's blocks, so
// it costs 16 bytes for each 4 KiB of the files, and whatever it tears.
func (d *Disk) Crash(seed uint64, policy Policy) *Disk {
	rng := rand.New(rand.NewPCG(seed, 0))
	draw := map[Policy]func() luck{
		KeepAll: func() luck { return keepAll },
		DropAll: func() luck { return luck{} },
		// With even odds everywhere, a crash would never lose just one write of
		// many, or keep just one.
		Random: func() luck { return luck{rng, rng.Float64()} },
	}[policy]
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.successor(d.root.crash(draw))
}

// luck decides the fate of one file's or one directory's changes.
type luck struct {
	rng  *rand.Rand // nil if the odds are 0 or 1
	odds float64    // that a change is kept
}

var keepAll = luck{odds: 1}

func (l luck) keeps() bool { return l.odds == 1 || (l.rng != nil && l.rng.Float64() < l.odds) }
func (l luck) tears() bool { return l.rng != nil && l.rng.IntN(3) == 0 }

func (n *node) crash(draw func() luck) *node {
	if n.file != nil {
		c := n.file.durable.clone()
		c.replay(n.file.pending, draw())
		return &node{perm: n.perm, file: &file{cached: c, durable: c.clone(), users: 1}}
	}
	names := n.dir.crash(draw())
	for _, name := range sortedNames(names) {
		names[name] = names[name].crash(draw)
	}
	return &node{perm: n.perm, dir: &directory{cached: names, durable: maps.Clone(names)}}
}

// crash returns the names that survive. A move that is kept brings the earlier
// moves of its names along. Without that a renamed file could end with two names
// or with none.
func (dir *directory) crash(l luck) map[string]*node {
	var kept []move
	needed := map[string]bool{}
	for _, m := range slices.Backward(dir.pending) {
		if needed[m.from] || needed[m.to] || l.keeps() {
			kept = append(kept, m)
			needed[m.from], needed[m.to] = true, true
			delete(needed, "")
		}
	}
	names := maps.Clone(dir.durable)
	for _, m := range slices.Backward(kept) {
		m.apply(names)
	}
	return names
}

// replay applies those of the changes that luck keeps.
func (c *contents) replay(changes []change, l luck) {
	for _, ch := range changes {
		switch {
		case ch.kind == Write && l.tears():
			c.tear(ch, l)
		case !l.keeps():
		case ch.kind == Write:
			c.land(ch, ch.offset/vfs.SectorSize, (ch.end-1)/vfs.SectorSize+1)
			c.size = max(c.size, ch.end)
		case ch.kind == Allocate:
			c.allocate(ch.offset, ch.end)
		case ch.kind == Truncate:
			c.truncate(ch.end)
		}
	}
	// Sectors may have landed past a size that did not.
	c.truncate(c.size)
}

// tear applies some sectors of a write. The size may cover all of the write, none
// of it, or some, whichever sectors landed.
func (c *contents) tear(ch change, l luck) {
	first, end := ch.offset/vfs.SectorSize, (ch.end-1)/vfs.SectorSize+1
	for sector := first; sector < end; sector++ {
		if l.keeps() {
			c.land(ch, sector, sector+1)
		}
	}
	if l.keeps() {
		c.size = max(c.size, ch.end)
	} else if reached := first + l.rng.Int64N(end-first); reached > first {
		c.size = max(c.size, reached*vfs.SectorSize)
	}
}

// land gives the sectors from first up to end the versions that a write made.
func (c *contents) land(ch change, first, end int64) {
	for first < end {
		index := first / sectorsPerBlock
		next := min(end, (index+1)*sectorsPerBlock)
		from, to := first*vfs.SectorSize-index*blockSize, next*vfs.SectorSize-index*blockSize
		b := ch.versions[index-ch.offset/blockSize]
		if to-from < blockSize {
			b = c.at(index).with(from, b[from:to])
		}
		c.put(index, b)
		first = next
	}
}
