//go:build !linux

package shm

const noReserve = 0

// AdviseSparse does nothing on this system.
func AdviseSparse([]byte) {}

// AdviseHuge does nothing on this system.
func AdviseHuge([]byte) {}

// Populate does nothing on this system.
func Populate([]byte) {}
