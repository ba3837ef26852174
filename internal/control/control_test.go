package control

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/vfs"
)

func expect(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestAControlFileComesBackWholeOrNotAtAll(t *testing.T) {
	for _, f := range []File{{Identity: 1}, {Identity: 2, Unprotected: true}, {Identity: 3, LogDir: "/var/log"}} {
		data := f.Encode()
		if got, err := Decode("file", data); got != f || err != nil {
			t.Fatalf("%+v came back as %+v, %v", f, got, err)
		}
		for at := range data {
			flipped := slices.Clone(data)
			flipped[at] ^= 0x10
			for _, damaged := range [][]byte{data[:at], flipped} {
				if got, err := Decode("file", damaged); err == nil {
					t.Fatalf("damage at byte %d gave %+v", at, got)
				}
			}
		}
	}
	for _, body := range []string{"", "\x00relative"} {
		_, err := Decode("file", magic.Wrap(1, []byte(body)))
		expect(t, err, errs.ErrCorrupt)
	}
}

func TestRacingCreatorsAgree(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "env")
	_, err := Read(dir)
	expect(t, err, fs.ErrNotExist)
	var files [8]File
	var failures [len(files)]error
	var group sync.WaitGroup
	for i := range files {
		group.Go(func() { files[i], failures[i] = Create(dir, File{Unprotected: i%2 == 0}, 0) })
	}
	group.Wait()
	stored, err := Read(dir)
	expect(t, errors.Join(err, errors.Join(failures[:]...)), nil)
	if slices.ContainsFunc(files[:], func(f File) bool { return f != stored }) {
		t.Errorf("the creators got %+v, and the file says %+v", files, stored)
	}
}

func TestOnlyAVacantDirectoryBecomesAnEnvironment(t *testing.T) {
	for name, want := range map[string]error{
		"empty/":                         nil,
		"lost+found/file":                nil,
		vfs.ControlName + vfs.TempSuffix: nil,
		"notes":                          errs.ErrInvalid,
		"data.csv":                       errs.ErrInvalid,
		"photos/cat":                     errs.ErrInvalid,
		"data.00000001":                  errs.ErrCorrupt,
		logHeadName:                      errs.ErrCorrupt,
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			parent, file := filepath.Split(name)
			expect(t, os.MkdirAll(filepath.Join(dir, parent), 0o700), nil)
			if file != "" {
				expect(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600), nil)
			}
			_, err := Create(dir, File{}, 0)
			expect(t, err, want)
			if _, err := Read(dir); (err == nil) != (want == nil) {
				t.Errorf("reading the control file then gave %v", err)
			}
		})
	}
}

type forbidden struct{ vfs.OS }

func (forbidden) Open(string, bool) (vfs.File, error) { return nil, fs.ErrPermission }

func TestALogFollowsItsEnvironmentButNotACopy(t *testing.T) {
	root := t.TempDir()
	at := func(name string) string { return filepath.Join(root, name) }
	f, err := Create(at("env"), File{LogDir: at("log")}, 0)
	expect(t, err, nil)
	claim := func(name string) error { return ClaimLogDir(at(name), at("log"), f.Identity, false) }
	expect(t, claim("env"), nil)
	expect(t, ClaimLogDir(at("env"), at("log"), f.Identity+1, false), errs.ErrCorrupt)

	expect(t, os.CopyFS(at("copy"), os.DirFS(at("env"))), nil)
	expect(t, claim("copy"), errs.ErrInvalid)
	unmount := vfs.Mount(at("env"), forbidden{})
	expect(t, claim("copy"), fs.ErrPermission)
	unmount()

	expect(t, errors.Join(os.Rename(at("env"), at("moved")), os.Symlink(at("moved"), at("link"))), nil)
	expect(t, errors.Join(claim("moved"), claim("link")), nil)
	expect(t, claim("copy"), errs.ErrInvalid)
}

func TestAnUnknownFlagAsksForANewerReleaseAndNotForSalvage(t *testing.T) {
	dir, err := vfs.OpenDir(t.TempDir())
	expect(t, err, nil)
	expect(t, dir.Replace(vfs.ControlName, magic.Wrap(1, []byte("\x02of unknown meaning"))), nil)
	if _, err := Reconstruct(dir); err == nil || errors.Is(err, errs.ErrCorrupt) || !strings.Contains(err.Error(), "newer release") {
		t.Fatalf("got %v", err)
	}
}
