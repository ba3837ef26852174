// Package micro holds Go benchmarks of libtp's public API: single calls, whole transactions,
// opening, and the kinds of transaction that are meant to run side by side.
//
//	go test -run '^$' -bench . ./bench/micro
package micro
