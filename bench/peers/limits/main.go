// Command limits measures what the disk and kernel allow any engine.
package main

import (
	"encoding/json"
	"log"
	"os"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	page     = 4096
	fileSize = 32 << 20
	length   = 600 * time.Millisecond // of each sampled measurement
)

func main() {
	log.SetFlags(0)
	if len(os.Args) == 2 && os.Args[1] == "-pong" {
		pong()
		return
	}
	logOnly := len(os.Args) == 3 && os.Args[2] == "log"
	if len(os.Args) != 2 && !logOnly {
		log.Fatal("usage: limits NEWDIR [log]")
	}
	check(os.Mkdir(os.Args[1], 0o777))
	check(os.Chdir(os.Args[1]))

	// The two fastest ways to make one small log record durable.
	if logOnly {
		writeSync("overwrite+fdatasync, zeroed in 4 KiB writes", zeroed(page), 512)
		direct(page)
		return
	}
	for _, n := range []int{page, 512} {
		writeSync("append+fdatasync", newFile(), n)
		writeSync("overwrite+fdatasync, zeroed in 4 KiB writes", zeroed(page), n)
		writeSync("overwrite+fdatasync, zeroed in 1 MiB writes", zeroed(1<<20), n)
		f := newFile()
		check(unix.Fallocate(fd(f), 0, 0, fileSize))
		check(f.Sync())
		writeSync("write+fdatasync, fallocated", f, n)
		direct(n)
	}
	mappedSync("zeroed in 4 KiB writes", zeroed(page))
	mappedSync("zeroed in 1 MiB writes", zeroed(1<<20))
	for _, n := range []int{1, 2, 4} {
		overlap(n, false)
		if n > 1 {
			overlap(n, true)
		}
	}
	pingPong("unpinned", -1, -1)
	pingPong("same CPU", 0, 0)
	if runtime.NumCPU() > 1 {
		pingPong("two CPUs", 0, 1)
	}
	cas()
	for _, n := range []int{128, page, 1 << 20} {
		crc(n)
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func emit(name string, r map[string]any) {
	r["engine"], r["workload"] = name, "limits"
	check(json.NewEncoder(os.Stdout).Encode(r))
}

func emitLatency(name string, d []time.Duration) {
	slices.Sort(d)
	var sum time.Duration
	for _, x := range d {
		sum += x
	}
	emit(name, map[string]any{
		"p50_us":  float64(d[len(d)/2]) / 1e3,
		"p99_us":  float64(d[len(d)*99/100]) / 1e3,
		"mean_us": float64(sum) / float64(len(d)) / 1e3,
	})
}

// sample times op until length has passed or it has run limit times.
func sample(limit int, op func(i int)) (d []time.Duration) {
	for start := time.Now(); len(d) < limit && time.Since(start) < length; {
		t0 := time.Now()
		op(len(d))
		d = append(d, time.Since(t0))
	}
	return d
}
