// Package compat holds the tests of what a release promises to those after it. It has no code
// but theirs.
//
// Programs keep working: testdata lists the exported API, the programs' commands, flags and exit
// codes, and the server's commands and error codes. A line that is no longer true fails a test,
// and so does a truth that has no line yet.
//
// Data keeps opening: testdata has environments that each format version has stored, with their
// contents as a model of the workload gave them. The engine must open them, and package reader,
// which knows only docs/formats.md, must find the same in them.
//
// This adds the lines and the environments that are missing, and never changes what is there:
//
//	go test ./internal/compat -record
package compat
