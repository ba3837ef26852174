// Package features holds the tests, through package libtp alone, of what is built on top of
// records and transactions: duplicates, hash tables, secondary indexes, backup, compaction,
// salvage, and the calls that describe an environment. It has no code but theirs.
//
// Most run on a simulated disk, for speed, and so that files can be damaged and a call can be
// met at a chosen I/O. The flag -seed repeats the workloads of a run.
//
// A new kind of table joins by a line in kinds.
package features
