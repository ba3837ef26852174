package simdisk

import (
	"io"
	"syscall"
)

// A Failure is a way for an operation to fail.
type Failure string

// The failures. Each applies to some operations only.
const (
	// IOError fails any operation with EIO, and leaves it without effect, except
	// that Close still closes. After such a sync the data is still unsynced.
	IOError Failure = "io-error"
	// NoSpace fails with ENOSPC the operations that need new space: making a file
	// or directory, and writing to or allocating a block that has none.
	NoSpace Failure = "no-space"
	// NoSpaceToOverwrite is NoSpace on a copy-on-write file system, where every
	// write needs new space.
	NoSpaceToOverwrite Failure = "no-space-to-overwrite"
	// ShortWrite stores only the first bytes of a write, and returns
	// io.ErrShortWrite. How many depends on the operation's ordinal.
	ShortWrite Failure = "short-write"
	// SyncLosesData fails a file's sync with EIO as Linux does: the unsynced data
	// is marked clean and never written, and the next sync succeeds. Reads still
	// see the data, until DropCaches.
	SyncLosesData Failure = "sync-loses-data"
	// SyncRevertsData is SyncLosesData after which reads see the old data at once.
	SyncRevertsData Failure = "sync-reverts-data"
)

// Failures returns every Failure.
func Failures() []Failure {
	return []Failure{IOError, NoSpace, NoSpaceToOverwrite, ShortWrite, SyncLosesData, SyncRevertsData}
}

func (f Failure) appliesTo(op Op, needsSpace bool) bool {
	switch f {
	case IOError:
		return true
	case NoSpace:
		return needsSpace
	case NoSpaceToOverwrite:
		return needsSpace || op.Kind == Write
	case ShortWrite:
		return op.Kind == Write && op.Length > 0
	case SyncLosesData, SyncRevertsData:
		return op.Kind == Sync
	}
	panic("simdisk: unknown failure " + string(f))
}

// err returns the failure's error, and nil for no failure.
func (f Failure) err() error {
	switch f {
	case "":
		return nil
	case NoSpace, NoSpaceToOverwrite:
		return syscall.ENOSPC
	case ShortWrite:
		return io.ErrShortWrite
	}
	return syscall.EIO
}

// A Fault says which operations fail.
type Fault struct {
	Failure Failure
	// Nth picks the first to fail, counting from 1 at Inject, and only those that
	// the Failure applies to and Match accepts. So a test can raise it until
	// Struck stays zero. Zero is like 1.
	Nth int
	// Lasting fails all later such operations too, until Heal.
	Lasting bool
	// Match, unless nil, narrows the operations. It must not use the Disk.
	Match func(Op) bool
}

type armedFault struct {
	Fault
	seen int
}

// Inject adds a fault. If several strike one operation, the oldest decides.
func (d *Disk) Inject(f Fault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f.Nth = max(f.Nth, 1)
	d.faults = append(d.faults, &armedFault{Fault: f})
}

// Heal removes all faults. What they have lost stays lost.
func (d *Disk) Heal() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.faults = nil
}

// Struck returns how many operations faults have ever failed.
func (d *Disk) Struck() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.struck
}

// strike returns how an operation is to fail, or "". Call it once for each.
func (d *Disk) strike(op Op, needsSpace bool) (failure Failure) {
	for _, f := range d.faults {
		if !f.Failure.appliesTo(op, needsSpace) || (f.Match != nil && !f.Match(op)) {
			continue
		}
		f.seen++
		if failure == "" && (f.seen == f.Nth || (f.Lasting && f.seen > f.Nth)) {
			failure = f.Failure
			d.struck++
		}
	}
	return failure
}

// DropCaches makes reads forget the data that failed syncs have lost.
func (d *Disk) DropCaches() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.root.walk(".", func(_ string, n *node) {
		if n.file != nil {
			d.dropCache(n.file)
		}
	})
}

func (d *Disk) dropCache(f *file) {
	d.edit(f, func(c *contents) {
		*c = f.durable.clone()
		c.replay(f.pending, keepAll)
	})
}

// loseData forgets the data of the unsynced writes. Their space and the size
// belong to the inode, which the next sync still writes.
func (f *file) loseData() {
	for i := range f.pending {
		if c := &f.pending[i]; c.kind == Write {
			c.kind, c.versions = Allocate, nil
		}
	}
}
