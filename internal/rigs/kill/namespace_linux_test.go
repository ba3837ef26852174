package kill

import (
	"os/exec"
	"syscall"
	"testing"
)

func inNamespace(t *testing.T, attributes syscall.SysProcAttr) launcher {
	plain := plainBuild(t)
	launch := func() *exec.Cmd {
		cmd := plain()
		cmd.SysProcAttr = &attributes
		return cmd
	}
	skipUnlessPermitted(t, launch, "have a namespace of its own")
	return launch
}

// Every child here has the process id 1.
func TestOnlyTheDeadAreReapedAcrossPIDNamespaces(t *testing.T) {
	t.Parallel()
	launch := inNamespace(t, syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID})
	outsideTheGate(t, func() bool {
		dir := t.TempDir()
		w := newWitness(t, dir)
		living, victim := newPuppet(t, launch, dir, "open", "hold living"), newPuppet(t, launch, dir, "open", "hold dead")
		victim.Kill()
		newPuppet(t, launch, dir, "open", "hold dead", "close")
		w.sees("dead", 0)
		if w.rebuilds() > 0 {
			return false
		}
		living.do("commit", "close")
		w.sees("living", 1)
		return true
	})

	r := newRig(t, launch)
	r.killAtRandom(*kills / 8)
	r.finish()
}

func init() {
	cues["mount-read-only"] = func(s *stage, _ string) error {
		if err := syscall.Mount(s.dir, s.dir, "", syscall.MS_BIND, ""); err != nil {
			return err
		}
		return syscall.Mount("", s.dir, "", syscall.MS_BIND|syscall.MS_REMOUNT|syscall.MS_RDONLY, "")
	}
}

func TestReadingFromReadOnlyMedia(t *testing.T) {
	t.Parallel()
	launch := inNamespace(t, syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS})
	testReadingWithoutWriting(t, func(t *testing.T, dir string) *puppet {
		return newPuppet(t, launch, dir, "mount-read-only")
	})
}
