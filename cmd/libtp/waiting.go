package main

import (
	"os"
	"sync"
	"time"

	"github.com/libtp/libtp/internal/progress"
)

// The library's long calls do not say how far they are, so these show what can be seen
// from outside.

// showTime runs work beside a count of the seconds that it has taken.
func showTime(std streams, label string, work func() error) error {
	start := time.Now()
	return follow(progress.New(std.err, label+", seconds:", progress.Unknown), work, func() int64 {
		return int64(time.Since(start) / time.Second)
	})
}

// showGrowth runs work beside the size of the directory that it fills.
func showGrowth(std streams, label, dir string, work func() error) error {
	return follow(progress.NewBytes(std.err, label, progress.Unknown), work, func() (size int64) {
		entries, _ := os.ReadDir(dir) // it may not be there yet
		for _, e := range entries {
			if info, err := e.Info(); err == nil {
				size += info.Size()
			}
		}
		return size
	})
}

func follow(bar progress.Bar, work func() error, measure func() int64) error {
	defer bar.Close()
	var watcher sync.WaitGroup
	defer watcher.Wait()
	done := make(chan struct{})
	defer close(done)
	watcher.Go(func() {
		for shown := int64(0); ; {
			select {
			case <-done:
				return
			case <-time.After(250 * time.Millisecond):
				more := max(measure()-shown, 0)
				bar.Add(more)
				shown += more
			}
		}
	})
	return work()
}
