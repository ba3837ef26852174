package shm

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const readWrite = unix.PROT_READ | unix.PROT_WRITE

// Map maps size bytes of a file, shared. The file may be shorter, as long as
// nothing past its end is touched.
func Map(fd, size int) ([]byte, error) { return mmap(fd, nil, size, unix.MAP_SHARED) }

// MapAnonymous maps zeroed private memory, which costs nothing until touched.
func MapAnonymous(size int) ([]byte, error) {
	return mmap(-1, nil, size, unix.MAP_PRIVATE|unix.MAP_ANON|noReserve)
}

// Blank replaces a page-aligned part of a mapping by zeroed private memory, in
// one step, so that a thread that is using it does not fault.
func Blank(mem []byte) error {
	_, err := mmap(-1, unsafe.Pointer(unsafe.SliceData(mem)), len(mem), unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_FIXED)
	return err
}

// Unmap removes a page-aligned part of a mapping.
func Unmap(mem []byte) error {
	return unix.MunmapPtr(unsafe.Pointer(unsafe.SliceData(mem)), uintptr(len(mem)))
}

func mmap(fd int, at unsafe.Pointer, size, flags int) ([]byte, error) {
	p, err := unix.MmapPtr(fd, 0, at, uintptr(size), readWrite, flags)
	if err != nil {
		return nil, err
	}
	return unsafe.Slice((*byte)(p), size), nil
}
