package main

import (
	"context"
	"errors"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/typed"
)

// A Job is a command, and what has become of it.
type Job struct {
	Command  []string
	Attempts int
	// Due is when a worker may take it: when it was added, or when its lease runs out.
	Due time.Time
	// Result is nil until it is done.
	Result *Result
}

// A Result is how a command ended.
type Result struct {
	Output  []byte
	Failure string
}

var (
	errEmpty    = errors.New("every job is done")
	errAllTaken = errors.New("every job is done or taken")
)

type queue struct {
	env  *libtp.Env
	jobs *typed.Table[uint64, Job]
	// due has the jobs that are not done, and every Put keeps it in step.
	due *typed.Index[time.Time, uint64, Job]
}

func openQueue(ctx context.Context, env *libtp.Env) (*queue, error) {
	raw, err := env.Table(ctx, "jobs", libtp.Recno(0))
	if err != nil {
		return nil, err
	}
	q := &queue{env: env, jobs: typed.Wrap(raw, typed.Uint[uint64](), typed.JSON[Job]())}
	q.due, err = typed.OpenIndex(ctx, env, q.jobs, "due", typed.Time(), func(_ uint64, j Job) []time.Time {
		if j.Result != nil {
			return nil
		}
		return []time.Time{j.Due}
	})
	return q, err
}

func (q *queue) add(ctx context.Context, command []string) (id uint64, err error) {
	err = q.env.Update(ctx, func(tx *libtp.Tx) (err error) {
		id, err = q.jobs.Append(tx, Job{Command: command, Due: time.Now()})
		return err
	})
	return id, err
}

// claim takes the job that has been due for longest. Of two workers that find the same one,
// Update runs one again, and it finds the next.
func (q *queue) claim(ctx context.Context, lease time.Duration) (id uint64, job Job, err error) {
	err = q.env.Update(ctx, func(tx *libtp.Tx) error {
		for id, job = range q.due.All(tx) {
			now := time.Now()
			if job.Due.After(now) {
				return errAllTaken
			}
			job.Due, job.Attempts = now.Add(lease), job.Attempts+1
			return q.jobs.Put(tx, id, job)
		}
		if err := tx.Err(); err != nil {
			return err
		}
		return errEmpty
	})
	return id, job, err
}

// finish records a result, unless another worker has: one that is slow loses its lease as one
// that is dead does.
func (q *queue) finish(ctx context.Context, id uint64, result Result) error {
	return q.env.Update(ctx, func(tx *libtp.Tx) error {
		job, err := q.jobs.GetForUpdate(tx, id)
		if err != nil || job.Result != nil {
			return err
		}
		job.Result = &result
		return q.jobs.Put(tx, id, job)
	})
}

type numberedJob struct {
	ID uint64
	Job
}

// all returns the jobs as they were at one moment.
func (q *queue) all(ctx context.Context) (jobs []numberedJob, err error) {
	err = q.env.View(ctx, func(tx *libtp.Tx) error {
		jobs = nil
		for id, job := range q.jobs.All(tx) {
			jobs = append(jobs, numberedJob{id, job})
		}
		return nil
	})
	return jobs, err
}
