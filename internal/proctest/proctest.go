// Package proctest runs parts of a test in real child processes, by starting the
// test binary again in a role. Parent and child talk in lines of text. It also has the
// few checks that the tests of all the managers share.
package proctest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
)

const (
	roleVariable = "LIBTP_TEST_ROLE"
	// emulatorVariable is the path of what "go test -exec" was given, for a kernel that
	// cannot run the test binary by itself.
	emulatorVariable = "LIBTP_TEST_EMULATOR"
)

// A Role is a child's main function.
type Role func(args []string) error

var roles = map[string]Role{}

// Register names a role. Call it from a package-level variable or an init.
func Register(name string, role Role) string {
	roles[name] = role
	return name
}

// Main is the body of TestMain: it plays a role in a child, and runs the tests
// in the parent.
func Main(m *testing.M) {
	name := os.Getenv(roleVariable)
	if name == "" {
		os.Exit(m.Run())
	}
	go exitWithParent()
	if err := roles[name](os.Args[1:]); err != nil {
		fmt.Fprintf(os.Stderr, "child %s: %v\n", name, err)
		os.Exit(1)
	}
	// Not os.Exit, which under the race detector sleeps for a second.
	syscall.Exit(0)
}

var orders = make(chan string, 1024)

// exitWithParent keeps a failed test from leaving children behind.
func exitWithParent() {
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		orders <- in.Text()
	}
	os.Exit(2)
}

// Orders yields, in a child, the lines that the parent sends.
func Orders() <-chan string { return orders }

// Say sends, from a child, one line to the parent. It is in the pipe on return.
func Say(line string) { _, _ = os.Stdout.WriteString(line + "\n") }

// A Child is a running role.
type Child struct {
	t    testing.TB
	cmd  *exec.Cmd
	in   io.WriteCloser
	out  *bufio.Reader
	wait func() error
}

// Start runs a role in a child, which is killed at the end of the test.
func Start(t testing.TB, role string, args ...string) *Child {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return StartCommand(t, exec.Command(self, args...), role)
}

// StartCommand is Start for another test binary, or for a child that needs
// other credentials or namespaces.
func StartCommand(t testing.TB, cmd *exec.Cmd, role string) *Child {
	t.Helper()
	out, childOut, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	if emulator := os.Getenv(emulatorVariable); emulator != "" {
		cmd.Path, cmd.Args = emulator, append([]string{emulator, cmd.Path}, cmd.Args[1:]...)
	}
	cmd.Env = append(cmd.Environ(), roleVariable+"="+role, "GORACE=halt_on_error=1")
	cmd.Stdout, cmd.Stderr = childOut, os.Stderr
	in, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err = errors.Join(err, childOut.Close()); err != nil {
		t.Fatal(errors.Join(err, out.Close()))
	}
	c := &Child{t, cmd, in, bufio.NewReader(&closeAtEnd{out}), sync.OnceValue(cmd.Wait)}
	t.Cleanup(func() {
		c.Kill()
		_ = out.Close()
	})
	return c
}

// closeAtEnd frees a pipe early, for tests that start thousands of children.
type closeAtEnd struct{ *os.File }

func (f *closeAtEnd) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	if err != nil {
		_ = f.Close()
	}
	return n, err
}

// Send sends the child a line.
func (c *Child) Send(line string) { _, _ = io.WriteString(c.in, line+"\n") }

// Next returns the child's next line, or false once it has exited.
func (c *Child) Next() (string, bool) {
	line, err := c.out.ReadString('\n')
	if err != nil {
		return "", false
	}
	return line[:len(line)-1], true
}

// Expect fails the test unless the child's next line is want.
func (c *Child) Expect(want string) {
	c.t.Helper()
	if got, ok := c.Next(); !ok || got != want {
		c.t.Fatalf("child said %q (still running: %t), want %q", got, ok, want)
	}
}

// Signal sends the child a signal, unless it has exited.
func (c *Child) Signal(s syscall.Signal) { _ = c.cmd.Process.Signal(s) }

// Kill kills the child, and waits until it is gone. What it said can still be read.
func (c *Child) Kill() {
	c.Signal(syscall.SIGKILL)
	_ = c.Wait()
}

// Wait waits for the child to exit, and returns an error unless it succeeded.
func (c *Child) Wait() error { return c.wait() }
