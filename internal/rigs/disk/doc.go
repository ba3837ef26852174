// Package disk holds the tests that put the engine on a disk that loses power,
// fails, fills up and decays. It has no code but theirs.
//
// All of them run one seeded workload, which notes in a ledger each state that it
// asks the engine to commit, and which of those the engine has called durable.
// Whatever is then done to the disk, the environment must hold one of the states
// from the last durable one on, or else say which file is damaged.
//
// Backup and Salvage are cut in a test of their own: the source must be unharmed, and the
// copy whole or refused. So are group commits, whose order no ledger can know.
//
// By default each rig takes a sample. The long forms are:
//
//	go test ./internal/rigs/disk -timeout 0 -run PowerCutAtAnyIO -crashes 50000
//	go test ./internal/rigs/disk -timeout 0 -run FailedOperation -every-fault
//	go test ./internal/rigs/disk -timeout 0 -run Damage -damages 2000
//	go test ./internal/rigs/disk -run '^$' -fuzz FuzzPage -fuzztime 10m
//
// and likewise FuzzLogRecord and FuzzControl. The flag -seed changes the workload,
// and zero takes one from the clock. The engine's background work runs by the
// clock too, so a seed repeats the transactions but not the exact order of I/O.
//
// A new access method joins by a line in methods, and a new feature by one in steps.
package disk
