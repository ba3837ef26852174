package kill

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/failpoint"
)

func init() {
	// The puppet's directory is the parent of all that this makes.
	cues["create-all"] = func(s *stage, _ string) (err error) {
		syscall.Umask(0o077)
		s.env, err = libtp.Open(filepath.Join(s.dir, "env"), &libtp.Options{
			LogDir: filepath.Join(s.dir, "logs", "env"), RegionDir: filepath.Join(s.dir, "regions"),
			CacheSize: 512 << 10, LogSegmentSize: 64 << 10,
		})
		if err == nil {
			_, err = s.env.Table(s.ctx, tableName, libtp.BTree())
		}
		if err == nil {
			err = s.env.Backup(s.ctx, filepath.Join(s.dir, "backup"))
		}
		return err
	}
}

func staffDir(t *testing.T, path string) string {
	check(t, os.MkdirAll(path, 0o700))
	check(t, os.Chown(path, alice, staff))
	check(t, os.Chmod(path, 0o770))
	return path
}

// checkShared checks that the group can use all that is under root, and returns what
// has no proper name yet.
func checkShared(t *testing.T, root string) (unnamed []string) {
	t.Helper()
	check(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		want := fs.FileMode(0o660)
		if info.IsDir() {
			want = fs.ModeDir | 0o770
		}
		if strings.HasPrefix(info.Name(), ".") {
			unnamed = append(unnamed, path)
		} else if st, ok := info.Sys().(*syscall.Stat_t); !ok || info.Mode() != want || st.Gid != staff {
			return fmt.Errorf("%s has the mode %v and the group %d", path, info.Mode(), st.Gid)
		}
		return nil
	}))
	return unnamed
}

// Alice dies in making her first file or directory, then her second, and so on.
func TestDeathInMakingAnyFileLocksNobodyOut(t *testing.T) {
	asAlice, asBob := asUsers(t, failpointBuild, alice), asUsers(t, plainBuild, bob)
	t.Parallel()
	for nth, survived := 1, false; !survived; nth++ {
		root := staffDir(t, publicDir(t))
		staffDir(t, filepath.Join(root, "env"))
		staffDir(t, filepath.Join(root, "regions"))
		victim := newPuppet(t, asAlice, root, fmt.Sprint("arm ", killAt(failpoint.FileStaged, nth)))
		victim.Send("create-all")
		var answer string
		if answer, survived = victim.Next(); survived && (answer != done || nth < 10) {
			t.Fatalf("with a trap at file %d, Alice said %q", nth, answer)
		}
		victim.Kill()
		checkShared(t, root)

		// A backup that has begun is for its owner to remove.
		if begun, _ := filepath.Glob(filepath.Join(root, "backup", "libtp.*")); len(begun) > 0 {
			check(t, os.RemoveAll(filepath.Join(root, "backup")))
		}
		newPuppet(t, asBob, root, "create-all", "close")
		if left := checkShared(t, root); len(left) > 0 {
			t.Fatalf("after a death at file %d, %q is left", nth, left)
		}
	}
}

func TestRootDoesNotLockTheOwnerOut(t *testing.T) {
	asAlice := asUsers(t, plainBuild, alice)
	t.Parallel()
	dir := publicDir(t)
	check(t, os.Chown(dir, alice, alice))
	newPuppet(t, plainBuild(t), dir, "open", "add key").Kill()
	newPuppet(t, asAlice, dir, "open", "has key", "add key", "close")
}
