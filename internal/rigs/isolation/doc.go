// Package isolation tests what transactions promise, through the public API alone and
// on every access method: the classic anomalies, random histories of several
// processes checked for dependency cycles, snapshots, purge, and optimistic, nested,
// ordered, prepared and paused transactions.
//
// Longer runs are flags on the same tests:
//
//	go test ./internal/rigs/isolation -run History -commits 100000 -seed 7
//	go test ./internal/rigs/isolation -run Queue -queue-mb 600
package isolation
