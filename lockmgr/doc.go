// Package lockmgr is a general-purpose lock manager for the processes that share
// a [procmgr.Region]: hierarchical modes, fair queues, escalation, and deadlock
// detection.
//
// An [Owner] locks a [Name] in a [Mode]. A name is a [Whole] space, such as a
// table, or an [Item] in one. What they stand for is the user's affair. Every
// function that takes a [procmgr.Call] runs inside that call's Do.
//
// # The table
//
// Locked names hang in a hash table with a latch for each bucket, and are chained
// by name and by owner. Entries come from the region's heap, so the table cannot
// fill. Each owner keeps a few in stock, and a lock that has its bucket to itself
// comes and goes with one atomic swap each, so a short transaction that meets no
// other takes no latch at all.
//
// New requests are granted strictly in order of arrival, and upgrades before any
// of them. Whoever releases a lock grants it to the next, so nobody can barge in,
// and nobody is woken in vain.
//
// # Intents
//
// Nearly every transaction takes IS or IX on the same few wholes. In the table
// these would have all cores writing one cache line, so an owner keeps its first
// 16 in slots of its own, as a PostgreSQL backend does. The first to want a
// stronger mode closes the whole: it visits every owner and moves the intents
// into the table. The whole opens again when the last strong request is gone.
//
// # Escalation
//
// An owner that holds [Options.EscalateAt] items of one space and wants another
// tries for S on the whole, or X if S does not cover them all, and releases the
// items. If others are using the space it goes on with item locks and tries again
// later, because waiting would stall them all and invite a deadlock. Only at 16
// times that number does it wait, which bounds its memory.
//
// # Deadlocks
//
// An owner waits for one lock at a time, and one that has just been granted a
// lock waits for none. So every cycle is closed by a request that blocks, and it
// is enough for each waiter to look once for cycles through itself: when it
// blocks, or after [Options.DeadlockInterval]. The order of a queue makes edges
// too: a reader that is queued behind a writer waits for the readers that hold
// the lock.
//
// The search stops nobody, and so may see edges that never existed together. A
// cycle is therefore checked under the latches of all its buckets before its
// youngest owner gets [ErrDeadlock]. A goroutine that waits for another of its
// own owners is in no cycle that can be seen here; [Options.Timeout] ends that.
//
// # Death
//
// A waiter sleeps outside the gate, with the table whole. If its process dies or
// closes the region, its owners are freed, along with their locks and waits. A
// part that must first undo a dead owner's work does so in its own Reap, and may
// [Manager.Adopt] the owner. Locks that must outlive their process are given to
// nobody with [Owner.Disown]. A rebuild of the region ends all owners.
package lockmgr
