// Package recno is the access method for numbered records.
//
// Records are numbered from 1, and keep their numbers. A delete or an aborted append
// leaves a hole, and no number is given out twice. A key is a number in 8 big-endian
// bytes.
//
// # Fixed length
//
// Every leaf holds the same count of records, so a record's leaf is its number
// divided by that count. No key is compared on the way to it.
//
// The leaves are not simply laid end to end in the file. A table used as a queue
// would then grow for ever, and one with a single high number would be vast. As in
// a file system's inode, directory pages map a leaf's index to its page, by more
// arithmetic: one level of them for 2,028 leaves, and two for four million. Empty
// leaves and directories are freed.
//
// # Variable length
//
// Arithmetic cannot find records of any length, so these are kept by an ordered
// method, such as the B-tree, under their numbers.
package recno
