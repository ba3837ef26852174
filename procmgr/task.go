package procmgr

import (
	"errors"
	"time"
)

// A Task is background work that every process does while it has the region open.
// Work that only one should do at a time takes a latch with TryLock.
type Task struct {
	region *Region
	name   string
	period time.Duration
	work   func(*Call) error
	kicks  chan struct{}
}

// Every registers work to run inside the gate after a Kick, and once a period if
// that is positive. The call's context ends when the Region begins to close.
// Failures are logged under the name. Like Register, Every must precede Open.
func (r *Region) Every(name string, period time.Duration, work func(*Call) error) *Task {
	t := &Task{r, name, period, work, make(chan struct{}, 1)}
	if r.inTime(name) {
		r.tasks = append(r.tasks, t)
	}
	return t
}

// Kick makes the task run soon. It never blocks.
func (t *Task) Kick() {
	select {
	case t.kicks <- struct{}{}:
	default:
	}
}

func (t *Task) run() {
	r := t.region
	ticks := time.Tick(t.period)
	var rested <-chan time.Time
	c, kicks, failing := r.NewCall(r.closing), t.kicks, false
	for {
		select {
		case <-r.closing.Done():
			return
		case <-rested:
			kicks = t.kicks
			continue
		case <-ticks:
		case <-kicks:
		}
		if !r.status().good() {
			continue
		}
		c.Reset(r.closing)
		err := c.Do(func() error { return t.work(c) })
		failed := err != nil && !errors.Is(err, ErrRestarted) && r.open.Load()
		if failed && !failing {
			r.logger.Error("libtp: background work failed", "dir", r.path, "task", t.name, "error", err)
		}
		// A failing task is not hurried.
		if kicks, failing = t.kicks, failed; failed {
			kicks, rested = nil, time.After(repairBackoff)
		}
	}
}
