// Package failpoint lets a test kill or stop a process at a named place in the
// engine. Without the build tag "failpoints" the places compile to nothing.
package failpoint

// A Name is a place in the engine.
type Name string

// The places.
const (
	OpenLocked       Name = "open-locked"       // holding the door, before looking at the region
	OpenSalvaged     Name = "open-salvaged"     // the old region's log tail is saved
	OpenMapped       Name = "open-mapped"       // a new region exists, and is not recovered yet
	CloseLeft        Name = "close-left"        // the process's transactions are rolled back
	CloseStopped     Name = "close-stopped"     // the last checkpoint is done, the region not yet removed
	RebuildSalvaged  Name = "rebuild-salvaged"  // the log is mended, the region not yet cleared
	RebuildCleared   Name = "rebuild-cleared"   // the region is cleared
	Reap             Name = "reap"              // clearing up after a process that died outside the gate
	LogAppend        Name = "log-append"        // a record is in the buffer, and not yet published
	LogCut           Name = "log-cut"           // the cut is recorded, the fresh segment not yet made
	LeaderWritten    Name = "leader-written"    // a group is written, and not synced
	LeaderSynced     Name = "leader-synced"     // a group is synced, and nobody knows
	CommitAppended   Name = "commit-appended"   // the commit record is in the buffer, the locks still held
	PageDoubled      Name = "page-doubled"      // a batch is in the double-write file only
	PageWrite        Name = "page-write"        // part of a batch is written in place
	Split            Name = "split"             // a structure change is logged, and applied to some of its pages
	CheckpointPages  Name = "checkpoint-pages"  // the pages are synced, the record not yet written
	CheckpointMarked Name = "checkpoint-marked" // the checkpoint counts, the log is not yet trimmed
	Rollback         Name = "rollback"          // between two steps of a rollback
	Redo             Name = "redo"              // between two records of redo
	Compact          Name = "compact"           // between two steps of a compaction
	Backup           Name = "backup"            // part of a backup is written
	FileCreated      Name = "file-created"      // a table's file exists, and has no pages
	FileStaged       Name = "file-staged"       // a new file or directory has neither its permissions nor its name
	FileRemoved      Name = "file-removed"      // a dropped table's file is gone, and its entry is not
	Prepared         Name = "prepared"          // the prepare record is in the buffer, and the transaction is still its process's
	Purge            Name = "purge"             // between two steps of purge
)
