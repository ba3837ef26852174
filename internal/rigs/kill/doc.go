// Package kill is the rig that shows that any process may die at any instruction.
// It has only tests.
//
// # Method
//
// Worker processes run clients, and a client commits numbered transactions, one at
// a time and of every kind. What transaction n writes depends on n alone, so the
// clients' counts determine every byte of every table, and an audit finds any part
// of a transaction that is missing or left over.
//
// The counts are checked twice. Each transaction begins by comparing its client's
// stored count with the acknowledged one, which finds a commit that a survivor has
// lost or doubled. Clients also report each attempt and its result to the parent,
// which knows what a victim had in flight, and so what its successor may find. Any
// error from Update or View, and any that the engine logs, fails the test.
//
// Meanwhile clients compact tables, make and drop indexes, and copy the environment by
// Backup and Salvage. A copy that a victim leaves must pass the audit, or be refused.
//
// The parent kills workers at random moments and at every failpoint. Scripted tests
// with single processes cover what chance would seldom arrange.
//
// # The long form
//
//	go test ./internal/rigs/kill -run 'Random|Failpoint' -timeout 1h -v -kills 5000 -strikes 20
//
// The flag -seed repeats the rig's choices, though not the scheduler's.
package kill
