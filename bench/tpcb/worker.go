package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/libtp/libtp/bench/internal/child"
)

// A worker gets its orders in this variable, and the board as descriptor 3. It prints a line
// when it is ready, starts when it reads one, and stops when the board says so.
const workerVariable = "LIBTP_TPCB_WORKER"

type orders struct {
	Config *config
	Worker int
}

// work is a worker's program.
func work(ctx context.Context, _ []string, stdout, _ io.Writer) (err error) {
	var o orders
	if err := json.Unmarshal([]byte(os.Getenv(workerVariable)), &o); err != nil || o.Config == nil {
		return fmt.Errorf("%s is set, but not by tpcb", workerVariable)
	}
	// The mapping lasts as long as the process, for the sake of the goroutines below.
	scores, err := mapBoard(os.NewFile(3, "board"), o.Config.Clients)
	if err != nil {
		return err
	}
	b, err := openBank(ctx, o.Config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.env.Close()) }()
	c, err := newCrew(o.Config, b, scores, o.Worker)
	if err != nil {
		return err
	}
	if _, err := fmt.Fprintln(stdout, "ready"); err != nil {
		return err
	}
	// The input ends when the first process dies or gives up, and nobody is left to say stop.
	input := bufio.NewScanner(os.Stdin)
	if !input.Scan() {
		return c.service.Close()
	}
	go func() {
		input.Scan()
		scores.stop.Store(true)
	}()
	context.AfterFunc(ctx, func() { scores.stop.Store(true) })
	return c.run()
}

// A worker is the first process's handle on another.
type worker struct {
	*child.Process
	gone chan struct{}
	err  error // set before gone is closed
}

// spawn starts a worker, and waits until it is ready.
func (r *run) spawn(number int) (*worker, error) {
	p, err := child.Start(workerVariable, orders{r.cfg, number}, r.board.file)
	if err != nil {
		return nil, fmt.Errorf("worker %d: %w", number, err)
	}
	w := &worker{Process: p, gone: make(chan struct{})}
	go func() {
		defer close(w.gone)
		if err := w.Cmd.Wait(); err != nil {
			w.err = fmt.Errorf("worker %d: %w", number, err)
		}
	}()
	return w, nil
}

func (w *worker) start() error {
	_, err := io.WriteString(w.Input, "go\n")
	return err
}

func (w *worker) exited() bool {
	select {
	case <-w.gone:
		return true
	default:
		return false
	}
}

// finish waits for a worker that has been told to stop, or was never started.
func (w *worker) finish() error {
	_ = w.Input.Close() // closed already if the worker has gone
	<-w.gone
	return w.err
}

// kill returns an error if the worker had failed by itself.
func (w *worker) kill() error {
	if err := w.Cmd.Process.Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	<-w.gone
	if status, ok := w.Cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signal() == syscall.SIGKILL {
		return nil
	}
	return w.err
}
