// Jobqueue runs commands from a queue that any number of worker processes share. Any of them
// may be killed: its job goes to another when its lease runs out.
//
//	jobqueue add ./queue -- gzip -k big.log
//	jobqueue work ./queue &
//	jobqueue work ./queue --lease 10s --drain
//	jobqueue list ./queue
//
// A command runs at least once, and exactly one result is recorded for it.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os/exec"
	"time"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

// pollInterval is how often an idle worker looks for a job.
const pollInterval = 50 * time.Millisecond

func main() {
	log.SetFlags(0)
	lease := pflag.Duration("lease", time.Minute, "how long a job is one worker's before another may take it")
	drain := pflag.Bool("drain", false, "stop working when every job is done")
	pflag.Parse()
	if err := run(context.Background(), pflag.Args(), *lease, *drain); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, args []string, lease time.Duration, drain bool) (err error) {
	var do func(*queue) error
	switch {
	case len(args) > 2 && args[0] == "add":
		do = func(q *queue) error { return add(ctx, q, args[2:]) }
	case len(args) == 2 && args[0] == "work" && lease > 0:
		do = func(q *queue) error { return work(ctx, q, lease, drain) }
	case len(args) == 2 && args[0] == "list":
		do = func(q *queue) error { return list(ctx, q) }
	default:
		return errors.New("usage: jobqueue add DIR -- COMMAND... | work DIR [--lease TIME] [--drain] | list DIR")
	}
	env, err := libtp.Open(args[1], &libtp.Options{ReadOnly: args[0] == "list"})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, env.Close()) }()
	q, err := openQueue(ctx, env)
	if err != nil {
		return err
	}
	return do(q)
}

func add(ctx context.Context, q *queue, command []string) error {
	id, err := q.add(ctx, command)
	if err == nil {
		fmt.Println(id)
	}
	return err
}

func work(ctx context.Context, q *queue, lease time.Duration, drain bool) error {
	for {
		switch id, job, err := q.claim(ctx, lease); {
		case errors.Is(err, errEmpty) && drain:
			return nil
		case errors.Is(err, errEmpty), errors.Is(err, errAllTaken):
			time.Sleep(pollInterval)
		case err != nil:
			return err
		default:
			// The command runs between two transactions, since Update may repeat its function.
			output, err := exec.CommandContext(ctx, job.Command[0], job.Command[1:]...).CombinedOutput()
			result := Result{Output: output}
			if err != nil {
				result.Failure = err.Error()
			}
			if err := q.finish(ctx, id, result); err != nil {
				return err
			}
		}
	}
}

func list(ctx context.Context, q *queue) error {
	jobs, err := q.all(ctx)
	for _, j := range jobs {
		state := "waiting"
		switch {
		case j.Result != nil && j.Result.Failure != "":
			state = fmt.Sprintf("failed (%s) %q", j.Result.Failure, j.Result.Output)
		case j.Result != nil:
			state = fmt.Sprintf("done %q", j.Result.Output)
		case j.Due.After(time.Now()):
			state = "taken"
		}
		fmt.Printf("%d\t%s\tattempts: %d\t%q\n", j.ID, state, j.Attempts, j.Command)
	}
	return err
}
