// Package exampletest lets an example's test run the example as a program.
package exampletest

import (
	"os"
	"os/exec"
	"testing"
)

const variable = "LIBTP_TEST_EXAMPLE"

// Main is a TestMain that runs main in the processes that come from Program, and the tests otherwise.
func Main(m *testing.M, main func()) {
	if os.Getenv(variable) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// Program returns a command that runs the example, and is killed when the test ends.
func Program(t *testing.T, args ...string) *exec.Cmd {
	args = append([]string{os.Args[0]}, args...)
	if emulator := os.Getenv("LIBTP_TEST_EMULATOR"); emulator != "" {
		args = append([]string{emulator}, args...)
	}
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Env, cmd.Stderr = append(os.Environ(), variable+"=1", "GORACE=atexit_sleep_ms=0"), t.Output()
	return cmd
}
