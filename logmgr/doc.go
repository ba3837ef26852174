// Package logmgr is a write-ahead log that many processes append to at once.
//
// It offers the operations of the LIBTP paper: [Log.Append], [Log.Commit],
// [Reader.Read], [Log.Roll] and [Log.Unroll]. It knows a record only by its
// [Type], and finds redo and undo in a table that applications extend with
// [Log.Register].
//
// # Positions and files
//
// The log is one stream of bytes, and an [LSN] is an offset in it. A segment file
// holds a fixed span of the stream, so finding a record is arithmetic, and a
// record may cross from one file to the next. Files are written with zeroes
// ahead of use and then recycled, which spares a commit the sync of metadata. A
// new file grows in steps, so a short-lived program writes little.
//
// Records first go to a ring in the region, which outlives the processes. That
// is how a commit that has not been written survives the death of all of them.
//
// # After a failure
//
// Every generation of the region begins by mending the log. It reads on from the
// bookmark, in the files and in what is left of the ring, to the last record
// whose checksum holds. That is the cut. It rewrites all that no record proves
// to have been synced, since a failed sync leaves data readable that is not on
// disk. Then it goes on at the start of the next segment, whose header names the
// cut and a new random salt.
//
// A checksum covers the record's position and the salt. So neither the old
// contents of a recycled file nor records beyond an earlier cut can come back.
// Each record also says how far the log was synced when it was appended: a bad
// record that a later one vouches for is damage, and any other is a torn tail.
//
// # Group commit
//
// There is no standing leader. The committer whose arrival satisfies the
// thresholds of [GroupCommit] writes and syncs for all, whichever processes they
// are in, so no wake-up lies between a full group and its sync. The paper counts
// active transactions to decide whether to wait. Those that matter most are not
// active at that moment: they have just been woken by the last sync, and are
// about to begin again. So the count here is the committers of the last round.
//
// # A full disk
//
// An append that a rollback may have to answer reserves room for the answer.
// Ordinary appends fail with ENOSPC while that room is still there, so rollbacks
// and commits go on. A failed write or sync of the log abandons the generation.
package logmgr
