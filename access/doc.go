// Package access is the record manager, and the interface of the access methods
// under it. Most programs use it through package libtp, and need not import it. Its names
// are for two kinds of reader, and neither needs the other's.
//
// To write an access method, implement [Method], and perhaps [Configured], [Numbered] or
// [Scattered]. The engine hands it a [File], from which it gets a [View] of a [Page], or an
// [Action] to change some. Package accesstest checks the result.
//
// To assemble the managers yourself, as package libtp does, give them to [New]. The [Store]
// that it returns, and [Tx], [Table], [Cursor] and [Secondary], are what that package wraps,
// and it describes their calls and errors in full.
//
// # The division of labour
//
// A method divides an ordered space of keys among leaf pages: it finds the leaf
// for a key, steps between leaves, and makes room. It reads through a [File] and
// changes its structure in an [Action], which is logged as the bytes that changed.
// All else is done here, once for every method: records, large values, locks,
// versions, undo, redo, purge and the catalog.
//
// # Pages are never waited for
//
// Code reads a page through a [View], and acts on what it read by turning the view
// into a latch, which fails if the page has changed. Then it lets go of everything
// and starts again ([ErrStale]). Nobody waits for a page, or for a lock, while
// holding a page, so there is no latch order to get wrong.
//
// A freed page can be used again at once. Each page says at which LSN it was
// formatted, and a link is always written after its target. So a reader that
// arrives at a page born later than the page that pointed to it knows that it came
// by a dead link. That spares every call the shared writes of an epoch scheme.
//
// # Locks
//
// Locking is strict two-phase, on tables, keys and gaps. A key is locked by name,
// so an absent one needs no gap lock. A gap is named by the record after it. A scan
// locks each gap and key that it passes, and then checks that none of the pages it
// came through has changed. An insert, holding its page, checks that nobody has
// locked the gap that it splits. One of the two therefore sees the other.
//
// # Versions
//
// A record names its last writer and the log record of that change, which holds
// the bytes that it replaced and the version before. A snapshot follows these back
// to a writer that it sees. A delete only marks the record as a ghost.
//
// A record keeps the room that its undo will need for as long as its writer may
// roll back. So a rollback never splits a page or allocates one, and works on a
// full disk. Undo finds the record by key, wherever a split has moved it.
//
// # Purge
//
// Purge reads the log behind the oldest snapshot, so its work list is as durable as
// the commits are, and costs nothing when nothing is deleted. It removes ghosts,
// frees replaced large values, and removes the files of dropped tables. Each step
// checks that it is still needed, so it can be repeated after a failure. It needs
// no sync first, as what it logs can be durable only if the commit is.
//
// # Optimistic, snapshot and ordered transactions
//
// These read a snapshot and keep their writes in a private ordered set. To commit,
// they lock what they wrote and read as any transaction would, check that the
// versions there are ones that the snapshot sees, and apply the set. An ordered
// transaction holds no lock until its turn, so it never delays an earlier one.
package access
