package shm

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const noReserve = unix.MAP_NORESERVE

// The operations lack FUTEX_PRIVATE_FLAG, so they work between processes.
const (
	futexWait = 0
	futexWake = 1
)

// FutexWait sleeps while the word holds value, for at most timeout. It may
// return early for no reason.
func FutexWait(word *atomic.Uint32, value uint32, timeout time.Duration) {
	ts := unix.NsecToTimespec(int64(timeout))
	_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWait, uintptr(value),
		uintptr(unsafe.Pointer(&ts)), 0, 0)
}

// FutexWake wakes one thread that sleeps on the word.
func FutexWake(word *atomic.Uint32) {
	_, _, _ = unix.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWake, 1, 0, 0, 0)
}

// AdviseSparse stops the kernel from bringing in the neighbours of a page that is touched.
func AdviseSparse(mem []byte) { _ = unix.Madvise(mem, unix.MADV_RANDOM) }

// AdviseHuge asks for huge pages, where the kernel has them for this kind of memory.
func AdviseHuge(mem []byte) { _ = unix.Madvise(mem, unix.MADV_HUGEPAGE) }

// Populate takes now the faults of a first write to each page, and changes no byte.
func Populate(mem []byte) { _ = unix.Madvise(mem, unix.MADV_POPULATE_WRITE) }
