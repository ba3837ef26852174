package kill

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
)

var (
	kills   = flag.Int("kills", 40/thinning, "how many processes to kill at random moments")
	strikes = flag.Int("strikes", 1, "how many processes to kill at each failpoint")
)

// patience is how long something may take before it counts as a hang.
const patience = time.Minute

func TestMain(m *testing.M) { proctest.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A launcher makes the command for a child, which is a build of this test.
type launcher func() *exec.Cmd

func plainBuild(t *testing.T) launcher {
	self, err := os.Executable()
	check(t, err)
	return func() *exec.Cmd { return exec.Command(self) }
}

// buildWithFailpoints returns the program itself, so that it needs no directory
// that outlives a test.
var buildWithFailpoints = sync.OnceValues(func() ([]byte, error) {
	dir, err := os.MkdirTemp("", "kill")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // It is only litter.
	path := filepath.Join(dir, "kill.test")
	build := exec.Command("go", "test", "-c", "-vet=off", "-tags", "failpoints", "-ldflags=-s -w", "-o", path, ".")
	build.Stderr = os.Stderr
	if err := build.Run(); err != nil {
		return nil, err
	}
	return os.ReadFile(path)
})

// failpointBuild must precede t.Parallel: see install.
func failpointBuild(t *testing.T) launcher {
	program, err := buildWithFailpoints()
	check(t, err)
	return install(t, program)
}

// install puts a program where every user can run it. Nothing may start a child
// meanwhile, which would inherit the open file and make it too busy to run.
func install(t *testing.T, program []byte) launcher {
	path := filepath.Join(publicDir(t), "kill.test")
	check(t, os.WriteFile(path, program, 0o755))
	check(t, os.Chmod(path, 0o755))
	return func() *exec.Cmd { return exec.Command(path) }
}

// publicDir returns a temporary directory that every user can reach.
func publicDir(t *testing.T) string {
	dir := t.TempDir()
	check(t, os.Chmod(filepath.Dir(dir), 0o755))
	check(t, os.Chmod(dir, 0o755))
	return dir
}
