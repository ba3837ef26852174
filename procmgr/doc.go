// Package procmgr lets processes share memory and survive each other's deaths.
// It provides the mapped region, latches, sleeping and waking, and the knowledge
// of who is alive. The other managers are built on it.
//
// A program makes a [Region], hands it to the managers it wants (each registers
// a [Part]), and opens it. All use of the region happens inside a [Call].
//
// # The gate
//
// A call counts itself in a word of its process's slot, and then checks the
// region's generation. That is the gate. Every latch and every write to a file
// lies inside it, so the words of a dead process tell what it may have left:
//
//   - All zero: shared structures are whole. One survivor runs each part's Reap,
//     and nobody else notices.
//   - Otherwise nothing is trusted. A survivor marks the region bad, waits for
//     the living to leave the gate, lets each part salvage what checksums vouch
//     for, clears the region, and starts the parts in a new generation. Calls of
//     the old generation fail with [ErrRestarted].
//
// A call that cannot go on is treated like a death inside the gate: a panic, a
// failed sync ([Call.Abandon]), or a latch wait whose context ends while another
// process is stopped. Such a call unwinds to its [Call.Do], so code between the
// two needs no error path for a latch, and must not recover from panics. It should
// not defer an Unlock either, which after a panic would show others the damage.
//
// # Liveness
//
// A process is alive while it holds a kernel lock that belongs to its open file.
// Process ids are only ever printed, since containers repeat them. Each process
// also has a heartbeat, which spares the others a system call while it beats and
// tells them whom to blame for a stall. It never decides that anyone is dead.
//
// # Waiting
//
// Goroutines park on Go channels. A wake within the process is a channel send. A
// wake from another sets a bit in the sleeper's mailbox and rings its doorbell, a
// futex on which one goroutine per process sleeps. No step takes a shared latch,
// so a killed process cannot leave the mechanism stuck. Systems without futexes,
// and the build tag "portable", poll the doorbell instead.
//
// # Files
//
// The file libtp.lock carries the kernel locks and says where the region is. The
// region is libtp.region, or a file in [Options.RegionDir], and exists only while
// in use or after a crash. Every user also holds a lock on the directory itself,
// which nobody can delete: a newcomer that finds the files gone but the directory
// in use is refused, so there are never two regions over one directory.
//
// Portable builds keep each kernel lock in an empty file libtp.lock.N. A process
// whose file has been deleted counts as alive until the others have closed.
package procmgr
