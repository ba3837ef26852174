// Package recovery takes checkpoints, trims the log, and restarts after a failure.
// There is nothing to call: once [New] has added it to a region, every generation
// begins with a restart and the last process out takes a checkpoint.
//
// # Checkpoints
//
// A checkpoint is fuzzy. It notes the log's end, flushes the pages that are dirty
// while others go on writing, and logs a record that becomes the log's bookmark.
// The record holds three positions: where redo starts, the first record of the
// oldest transaction that was not over, and the oldest record that the layer above
// still has work for. It lists no transactions or pages, so its size is fixed.
//
// Any process takes one when enough has been logged. Writers that outrun
// checkpoints wait in [Manager.Throttle], which bounds the log and the time that a
// restart takes. The exception is a writer that stays open or prepared: all the log since its
// first record is kept, and read at each restart. [Stats.HeldBytes] says how much that is.
//
// # Restart
//
// Restart is that of ARIES (Mohan and others, 1992), with analysis and redo in one
// pass. Torn pages are repaired, history is repeated, and unfinished transactions
// are rolled back with compensation records. It may itself be cut short at any
// point. It is the same after a power cut and after a death inside the gate.
//
// A process that died outside the gate needs no restart. Each manager's Reap frees
// what it held, and package txn rolls its transactions back from the log.
package recovery
