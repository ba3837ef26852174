package disk

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// realVolume fills a mounted file system with a file of ballast.
func realVolume(root string) volume {
	path := filepath.Join(root, "ballast")
	return volume{
		squeeze: func(free int64) error {
			f, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
			if err != nil {
				return err
			}
			for _, size := range []int{1 << 20, 1 << 10} {
				for piece := make([]byte, size); ; {
					if _, err = f.Write(piece); err != nil {
						break
					}
				}
			}
			info, statErr := f.Stat()
			if errors.Is(err, syscall.ENOSPC) && statErr == nil {
				err = f.Truncate(max(info.Size()-free, 0))
			}
			return errors.Join(err, statErr, f.Close())
		},
		release: func() error { return os.Remove(path) },
	}
}

func mountTmpfs(t *testing.T, dir string) {
	t.Helper()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=32m"); err != nil {
		t.Skipf("cannot mount a tmpfs: %v", err)
	}
}

func mountExt4(t *testing.T, dir string) {
	t.Helper()
	image := filepath.Join(t.TempDir(), "image")
	for _, command := range [][]string{
		{"mkfs.ext4", "-q", "-m", "0", "-b", "4096", image, "40m"}, {"mount", "-o", "loop", image, dir},
	} {
		if out, err := exec.CommandContext(t.Context(), command[0], command[1:]...).CombinedOutput(); err != nil {
			t.Skipf("cannot mount an ext4 image: %s: %v: %s", command[0], err, out)
		}
	}
}

// The region is a file on the full file system, so a touch of a hole in it would end
// the test with SIGBUS.
func TestReallyFullFileSystemStillReadsRollsBackAndCloses(t *testing.T) {
	for name, mount := range map[string]func(*testing.T, string){"tmpfs": mountTmpfs, "ext4": mountExt4} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, sharedRegion)
			mount(t, r.root)
			t.Cleanup(func() {
				if err := syscall.Unmount(r.root, syscall.MNT_DETACH); err != nil {
					t.Error(err)
				}
			})
			if err := r.newWorkload().outlastFullDisk(realVolume(r.root)); err != nil || len(r.alarms) > 0 {
				t.Fatal(err, r.alarms)
			}
		})
	}
}
