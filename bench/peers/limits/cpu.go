package main

import (
	"fmt"
	"hash/crc32"
	"log"
	"sync/atomic"
	"time"
	"unsafe"
)

func cas() {
	f := newFile()
	defer closeFile(f)
	check(f.Truncate(page))
	word := (*atomic.Uint64)(unsafe.Pointer(&mapShared(f, page)[0]))
	const n = 50_000_000
	t0 := time.Now()
	for i := range uint64(n) {
		if !word.CompareAndSwap(i, i+1) {
			log.Fatal("an uncontended CAS failed")
		}
	}
	emit("CAS in a shared mapping", map[string]any{"ns": float64(time.Since(t0)) / n})
}

func crc(size int) {
	table, buf, n := crc32.MakeTable(crc32.Castagnoli), payload(size), (2<<30)/size
	var sum uint32
	t0 := time.Now()
	for range n {
		sum = crc32.Update(sum, table, buf)
	}
	ns := float64(time.Since(t0)) / float64(n)
	emit(fmt.Sprintf("CRC32C of %d B", size), map[string]any{"ns": ns, "gb_per_s": float64(size) / ns})
}
