package kill

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/vfs"
)

func TestDeletedRegionNeverLeadsToASecond(t *testing.T) {
	t.Parallel()
	for name, files := range map[string][]string{
		"region":          {"libtp.region"},
		"region and lock": {"libtp.region", "libtp.lock"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			w := newWitness(t, dir)
			p := newPuppet(t, plainBuild(t), dir, "open", "add key")
			for _, file := range files {
				check(t, os.Remove(filepath.Join(dir, file)))
			}
			_, err := libtp.Open(dir, nil)
			wantError(t, err, dir)

			// Those who have it open go on, even through a death.
			p.do("add key", "hold key")
			p.Kill()
			check(t, w.add(t.Context(), "key"))
			check(t, w.Close())
			newWitness(t, dir).sees("key", 3)
		})
	}
}

func TestRegionOfAnotherLayoutIsRefusedWhileLiveAndRebuiltWhenIdle(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := newPuppet(t, plainBuild(t), dir, "open", "add key", "close", "foreign")
	_, err := libtp.Open(dir, nil)
	wantError(t, err, "layout", "another release")
	p.Kill()
	newWitness(t, dir).sees("key", 1)
}

type nfs struct{ vfs.OS }

func (nfs) NetworkKind(string) (string, error) { return "NFS", nil }

func TestNetworkFileSystemIsRefusedUnlessOneHostUsesIt(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	defer vfs.Mount(dir, nfs{})()
	_, err := libtp.Open(dir, nil)
	wantError(t, err, "NFS", "SingleHost")
	env, err := libtp.Open(dir, &libtp.Options{SingleHost: true})
	check(t, err)
	check(t, errors.Join(env.Verify(t.Context()), env.Close()))
}

// The ids of two users, whose only common group is not the primary one of either.
const (
	alice = 61001
	bob   = 61002
	staff = 61000
)

// asUsers returns a launcher whose children belong to each user in turn. It must
// precede t.Parallel: see install.
func asUsers(t *testing.T, build func(*testing.T) launcher, users ...uint32) launcher {
	if os.Geteuid() != 0 {
		t.Skip("only root can start processes as other users")
	}
	program, err := os.ReadFile(build(t)().Path)
	check(t, err)
	launch, turn := install(t, program), 0
	next := func() *exec.Cmd {
		cmd, user := launch(), users[turn%len(users)]
		turn++
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user, Gid: user, Groups: []uint32{staff}}}
		return cmd
	}
	skipUnlessPermitted(t, next, "change its user")
	return next
}

func skipUnlessPermitted(t *testing.T, launch launcher, what string) {
	probe := launch()
	probe.Args = append(probe.Args, "-test.list=^$")
	if err := probe.Run(); err != nil {
		t.Skipf("a child may not %s here: %v", what, err)
	}
}

func TestUsersOfOneGroupShareAnEnvironment(t *testing.T) {
	r := newRig(t, asUsers(t, plainBuild, alice, bob))
	t.Parallel()
	check(t, os.Mkdir(r.job.Dir, 0o700))
	check(t, os.Chown(r.job.Dir, alice, staff))
	check(t, os.Chmod(r.job.Dir, 0o770))
	r.fill()
	r.awaitCommits(clients * window) // many log files, and several tables for each client
	r.killAtRandom(*kills / 8)
	r.finish()
}

// testReadingWithoutWriting leaves an environment in several ways, and has a puppet that
// cannot write to it try to read it.
func testReadingWithoutWriting(t *testing.T, newReader func(t *testing.T, dir string) *puppet) {
	for name, c := range map[string]struct {
		writer  []string
		alive   bool
		refusal string
	}{
		"closed":               {writer: []string{"open", "add key", "close"}},
		"closed while writing": {writer: []string{"open", "add key", "hold other", "close"}},
		"closed with prepared": {writer: []string{"open", "add key", "hold other", "prepare id", "close"}},
		"closed with paused":   {writer: []string{"open", "add key", "hold other", "pause", "close"}},
		"crashed":              {writer: []string{"open", "add key"}, refusal: "right to write"},
		"crashed with NoSync":  {writer: []string{"open nosync", "add key"}, refusal: "right to write"},
		"crashed with loser":   {writer: []string{"open", "add key", "hold other"}, refusal: "right to write"},
		"in use":               {writer: []string{"open", "add key"}, alive: true, refusal: "in use"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := publicDir(t)
			if writer := newPuppet(t, plainBuild(t), dir, c.writer...); !c.alive {
				writer.Kill()
			}
			reader := newReader(t, dir)
			if c.refusal != "" {
				reader.refuses("open read-only", dir, c.refusal)
				return
			}
			reader.do("open read-only", "has key")
			reader.refuses("has other", libtp.ErrNotFound.Error())
			reader.refuses("add key", libtp.ErrReadOnly.Error())
			reader.do("close")
		})
	}
}

func TestReadingWithoutTheRightToWrite(t *testing.T) {
	launch := asUsers(t, plainBuild, alice)
	t.Parallel()
	testReadingWithoutWriting(t, func(t *testing.T, dir string) *puppet { return newPuppet(t, launch, dir) })
}
