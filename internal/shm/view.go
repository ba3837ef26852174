// Package shm gives typed views of shared memory, and holds all the engine's
// unsafe code.
//
// A type that is viewed here holds no Go pointer, map, slice or string, since
// every process maps the memory at another address. Its zero value must be its
// empty state.
package shm

import "unsafe"

// CacheLine is the distance that keeps two words from sharing a cache line.
const CacheLine = 64

// SizeOf returns the size of a T in bytes.
func SizeOf[T any]() int {
	var t *T
	return int(unsafe.Sizeof(*t))
}

// View returns the T at the start of mem, which must be aligned for it.
func View[T any](mem []byte) *T {
	_ = mem[SizeOf[T]()-1]
	return (*T)(unsafe.Pointer(unsafe.SliceData(mem)))
}

// Slice returns as many Ts as fit in mem.
func Slice[T any](mem []byte) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(mem))), len(mem)/SizeOf[T]())
}

// OffsetOf returns how far into mem p points.
func OffsetOf[T any](mem []byte, p *T) uint64 {
	return uint64(uintptr(unsafe.Pointer(p)) - uintptr(unsafe.Pointer(unsafe.SliceData(mem))))
}

// PrefetchOf is Prefetch of the line that p points into.
func PrefetchOf[T any](p *T) { Prefetch((*byte)(unsafe.Pointer(p)), 1) }

// A Heap is the part of the region that grows on demand.
type Heap []byte

// A Ref is the offset of a T in the heap. Zero is nil.
type Ref[T any] uint32

// In returns the T that a non-zero r refers to.
func (r Ref[T]) In(h Heap) *T { return (*T)(unsafe.Pointer(&h[r])) }

// RefOf is the inverse of In.
func RefOf[T any](h Heap, p *T) Ref[T] { return Ref[T](OffsetOf(h, p)) }
