// Package child starts a benchmark's own program again, to play a part in it.
package child

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"syscall"
)

// A Process is a child that is ready. It should stop when its input ends.
type Process struct {
	Cmd   *exec.Cmd
	Input io.WriteCloser
	// Greeting is the line by which it said that it was ready.
	Greeting string
}

// Start gives a child its orders as JSON in an environment variable, and some files from
// descriptor 3 on. It waits for the child's first line.
func Start[T any](variable string, orders T, files ...*os.File) (*Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(orders)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(self)
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = append(os.Environ(), variable+"="+string(text)), files, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Ctrl-C is for the parent
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, err
	}
	lines := bufio.NewScanner(output)
	if !lines.Scan() {
		return nil, errors.Join(errors.New("it ended before it was ready"), input.Close(), cmd.Wait())
	}
	return &Process{cmd, input, lines.Text()}, nil
}
