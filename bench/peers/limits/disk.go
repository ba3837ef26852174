package main

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

func closeFile(f *os.File) { check(f.Close()) }

func fd(f *os.File) int { return int(f.Fd()) }

// newFile returns an empty file. It is left for the caller of this command to
// remove, so that freeing blocks does not disturb a measurement.
func newFile() *os.File { return must(os.CreateTemp(".", "limits")) }

// zeroed returns a synced file of zeros. The size of the writes matters: the
// kernel may size the page cache's folios by it.
func zeroed(chunk int) *os.File {
	f, zeros := newFile(), make([]byte, chunk)
	for range fileSize / chunk {
		must(f.Write(zeros))
	}
	check(f.Sync())
	return f
}

// payload returns n page-aligned, non-zero bytes.
func payload(n int) []byte {
	b := must(unix.Mmap(-1, 0, n, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON))
	for i := range b {
		b[i] = byte(i) | 1
	}
	return b
}

func mapShared(f *os.File, n int) []byte {
	return must(unix.Mmap(fd(f), 0, n, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))
}

func writeSync(name string, f *os.File, n int) {
	defer closeFile(f)
	buf := payload(n)
	emitLatency(fmt.Sprintf("%d B %s", n, name), sample(fileSize/n, func(i int) {
		must(unix.Pwrite(fd(f), buf, int64(i*n)))
		check(unix.Fdatasync(fd(f)))
	}))
}

func direct(n int) {
	z := zeroed(page)
	check(unix.Fadvise(fd(z), 0, 0, unix.FADV_DONTNEED))
	check(z.Close())
	f, buf := must(os.OpenFile(z.Name(), os.O_RDWR|unix.O_DIRECT|unix.O_DSYNC, 0)), payload(n)
	defer closeFile(f)
	emitLatency(fmt.Sprintf("%d B overwrite, O_DIRECT|O_DSYNC", n), sample(fileSize/n, func(i int) {
		must(unix.Pwrite(fd(f), buf, int64(i*n)))
	}))
}

// mappedSync appends 512-byte records through a mapping. Every sync
// write-protects the page, so the next store to it faults.
func mappedSync(name string, f *os.File) {
	defer closeFile(f)
	const n = 512
	m, buf := mapShared(f, fileSize), payload(n)
	check(unix.Madvise(m, unix.MADV_POPULATE_READ))
	var faulting, again []time.Duration
	whole := sample(fileSize/n, func(i int) {
		t0 := time.Now()
		copy(m[i*n:], buf)
		faulting = append(faulting, time.Since(t0))
		t0 = time.Now()
		copy(m[i*n:], buf)
		again = append(again, time.Since(t0))
		check(unix.Fdatasync(fd(f)))
	})
	check(unix.Munmap(m))
	emitLatency("mmap 512 B store+fdatasync, "+name, whole)
	emitLatency("mmap faulting store alone, "+name, faulting)
	emitLatency("mmap store to a dirty page, "+name, again)
}

// overlap has n threads each overwrite 4 KiB and fdatasync.
func overlap(n int, oneFile bool) {
	name, fs := "own files", []*os.File{zeroed(page)}
	if oneFile {
		name = "one file"
	}
	for len(fs) < n {
		if oneFile {
			fs = append(fs, must(os.OpenFile(fs[0].Name(), os.O_RDWR, 0)))
		} else {
			fs = append(fs, zeroed(page))
		}
	}
	// A P for each thread, so that Go's scheduler is not what is measured.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(n + 1))
	var wg sync.WaitGroup
	d, buf, start := make([][]time.Duration, n), payload(page), time.Now()
	for t, f := range fs {
		wg.Go(func() {
			defer closeFile(f)
			share := fileSize / page / n
			d[t] = sample(1<<30, func(i int) {
				must(unix.Pwrite(fd(f), buf, int64(t*share+i%share)*page))
				check(unix.Fdatasync(fd(f)))
			})
		})
	}
	wg.Wait()
	secs, all := time.Since(start).Seconds(), slices.Sorted(slices.Values(slices.Concat(d...)))
	emit(fmt.Sprintf("concurrent fdatasync x%d, %s", n, name), map[string]any{
		"per_s": float64(len(all)) / secs, "p50_us": float64(all[len(all)/2]) / 1e3,
	})
}
