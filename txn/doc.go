// Package txn ties the log and the locks into transactions, and keeps the table of
// those that are alive.
//
// A transaction gets its [ID] with its first log record, and the ID is that
// record's LSN. One number therefore orders writers by age, names them in the
// data, and says how much log they need. A reader has no ID and logs nothing.
//
// # Commit
//
// Commit appends its record, releases its locks, and only then waits for the sync.
// That is safe because whoever takes those locks commits later in the same log.
// A transaction that logs no commit of its own may still have read such data, so it
// too waits for the commits before it, whether it commits or aborts.
//
// If the region is rebuilt during the wait, Commit finds out from the log whether
// its record survived. It returns [ErrRestarted] only if it did not.
//
// A chain that this package has not ended is rolled back at restart, so an application
// ends its chains by Commit or Abort, and not by the log's Finish.
//
// # Snapshots
//
// Commits become visible in the order of their records: a durable one when it is
// synced, a NoSync one as soon as all before it are visible. Until then a writer
// stays in the table. A [Snapshot] is the log's end and the table's IDs at one
// moment, so whether it sees a writer takes no look at shared memory. While
// nothing is written, a Txn uses its last snapshot again and takes no latch.
//
// # Old transactions
//
// The log cannot be trimmed past the first record of a transaction that is not over, and nothing
// here ends one for its age. So one writer that is left open or prepared makes the log, and the
// time that a restart takes, grow without bound. [Manager.OldestWriter] shows it.
//
// # Transactions without a process
//
// A prepared or paused transaction belongs to nobody, and keeps its locks. A
// prepared one has logged them, so recovery takes them again.
package txn
