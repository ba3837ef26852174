//go:build !linux

package shm

const noReserve = 0
