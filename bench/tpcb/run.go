package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/libtp/libtp"
)

// A run is the timed part of the benchmark. Each of its tasks has fields of its own, which
// others read only after all have ended.
type run struct {
	cfg    *config
	bank   *bank
	board  *board
	stderr io.Writer

	workers []*worker
	doubts  [][]uint64 // for each client, the serial numbers in flight at kills
	kills   int

	scans, regionSyncs int

	elapsed       time.Duration
	perSecond     []float64
	peakLog       int64
	before, after libtp.Stats
}

// A task goes on until its context ends. If it returns before that, the run is over.
type task func(context.Context) error

// measure runs the clients for the duration, or until ctx ends or something fails.
func (r *run) measure(ctx context.Context) (err error) {
	if r.before, err = r.bank.env.Stats(ctx); err != nil {
		return err
	}
	clients, err := r.prepareClients()
	if err != nil {
		return err
	}
	tasks := []task{r.watch, clients}
	if r.cfg.Scan {
		tasks = append(tasks, r.scan)
	}
	if r.cfg.SyncRegion > 0 {
		tasks = append(tasks, r.syncRegion)
	}

	start := time.Now()
	timed, stop := context.WithTimeout(ctx, r.cfg.Duration)
	defer stop()
	var group sync.WaitGroup
	failures := make([]error, len(tasks))
	for i, t := range tasks {
		group.Go(func() {
			defer stop()
			failures[i] = t(timed)
		})
	}
	<-timed.Done()
	r.board.stop.Store(true)
	stopped := time.Now()
	group.Wait()
	// The transactions under way at the stop count, so the time that they take counts too.
	r.elapsed = max(stopped.Sub(start), r.board.lastFinish().Sub(start))
	r.after, err = r.bank.env.Stats(context.WithoutCancel(ctx))
	return errors.Join(append(failures, err)...)
}

// prepareClients does all that should not be timed, and returns the task that runs them.
func (r *run) prepareClients() (task, error) {
	if r.cfg.Procs == 1 {
		c, err := newCrew(r.cfg, r.bank, r.board, 0)
		return func(context.Context) error { return c.run() }, err
	}
	for i := range r.cfg.Procs {
		w, err := r.spawn(i)
		if err != nil {
			return nil, errors.Join(err, r.finishWorkers())
		}
		r.workers = append(r.workers, w)
	}
	return r.supervise, nil
}

func (r *run) finishWorkers() (err error) {
	r.board.stop.Store(true)
	for _, w := range r.workers {
		if w != nil {
			err = errors.Join(err, w.finish())
		}
	}
	return err
}

// supervise starts the workers, kills them as asked, and ends the run if one exits.
func (r *run) supervise(ctx context.Context) (err error) {
	defer func() { err = errors.Join(err, r.finishWorkers()) }()
	for _, w := range r.workers {
		if err := w.start(); err != nil {
			return err
		}
	}
	// Without an interval, this is a channel that never delivers.
	kill, poll := time.Tick(r.cfg.KillEvery), time.Tick(watchInterval)
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-poll:
			for i, w := range r.workers {
				if w.exited() && ctx.Err() == nil {
					return fmt.Errorf("worker %d ended before the run did", i)
				}
			}
		case <-kill:
			// The interval often divides the duration, and nobody would see a kill at the end.
			if end, _ := ctx.Deadline(); time.Until(end) < r.cfg.KillEvery/10 {
				continue
			}
			if err := r.replace(rand.IntN(len(r.workers))); err != nil {
				return err
			}
		}
	}
}

// replace kills a worker, notes what its clients had in flight, and starts another with the
// same clients.
func (r *run) replace(number int) (err error) {
	victim := r.workers[number]
	r.workers[number] = nil
	if err := victim.kill(); err != nil {
		return err
	}
	r.kills++
	for client, end := r.cfg.share(number); client < end; client++ {
		s := &r.board.scores[client]
		if begun := s.begun.Load(); begun > s.acknowledged.Load()+uint64(len(r.doubts[client])) {
			r.doubts[client] = append(r.doubts[client], begun)
		}
	}
	if r.workers[number], err = r.spawn(number); err != nil {
		return err
	}
	return r.workers[number].start()
}

func (r *run) claims() []claim {
	if r.cfg.mode().readOnly {
		return nil
	}
	claims := make([]claim, r.cfg.Clients)
	for i := range claims {
		claims[i] = claim{r.board.scores[i].begun.Load(), r.doubts[i]}
	}
	return claims
}
