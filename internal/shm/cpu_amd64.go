package shm

// Fence keeps plain loads and stores from crossing the atomic operation next to
// it. This processor never reorders two loads or two stores.
func Fence() {}

// Relax tells the processor that the caller is spinning.
func Relax()

// Prefetch starts loading some cache lines, at least one, so that their misses overlap.
//
//go:noescape
func Prefetch(from *byte, lines int)

// PrefetchToWrite is Prefetch that also takes the lines from the other cores.
//
//go:noescape
func PrefetchToWrite(from *byte, lines int)
