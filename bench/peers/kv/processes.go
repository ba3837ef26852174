package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"time"
)

const (
	// inProcesses is libtp with its clients spread over several processes.
	inProcesses = "libtp-procs"
	processes   = 4

	// A worker is this program with the same arguments, and this variable set. It is sent
	// its shift, says that it is ready, is sent the start, and answers with its tallies.
	workerVariable = "PEERS_WORKER"
)

func (s shift) runInProcesses() (tallies []tally) {
	type worker struct {
		cmd  *exec.Cmd
		to   *json.Encoder
		from *json.Decoder
	}
	workers := make([]worker, min(processes, s.End))
	for i := range workers {
		cmd := exec.Command(must(os.Executable()), os.Args[1:]...)
		cmd.Env, cmd.Stderr = append(os.Environ(), workerVariable+"=1"), os.Stderr
		w := worker{cmd, json.NewEncoder(must(cmd.StdinPipe())), json.NewDecoder(must(cmd.StdoutPipe()))}
		check(cmd.Start())
		share := s
		share.First, share.End = i*s.End/len(workers), (i+1)*s.End/len(workers)
		check(w.to.Encode(share))
		check(w.from.Decode(new(string)))
		workers[i] = w
	}
	start := time.Now().Add(warmup)
	for _, w := range workers {
		check(w.to.Encode(start))
	}
	for _, w := range workers {
		var part []tally
		check(w.from.Decode(&part))
		check(w.cmd.Wait())
		tallies = append(tallies, part...)
	}
	return tallies
}

func work(c config) {
	orders, answers := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	var s shift
	check(orders.Decode(&s))
	e := c.open()
	defer e.close()
	if !s.Write {
		total(e, account) // faults in this process's mapping, as the C clients do
	}
	check(answers.Encode("ready"))
	var start time.Time
	check(orders.Decode(&start))
	// The sum has a reading of the monotonic clock, which the decoded time lacks.
	check(answers.Encode(s.run(e, time.Now().Add(time.Until(start)))))
}
