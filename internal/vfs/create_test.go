package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
)

var private = Perm{Mode: 0o700, Group: -1}

// eachWay runs a test for files and directories, with and without the system's help.
func eachWay(t *testing.T, test func(t *testing.T, begin func(string) (int, error), finish func(stage, path string) error)) {
	t.Run("file", func(t *testing.T) { test(t, stageFile, publish) })
	t.Run("directory", func(t *testing.T) { test(t, stageDir, publish) })
	t.Run("file, plainly", func(t *testing.T) { test(t, stageFile, publishPlainly) })
	t.Run("directory, plainly", func(t *testing.T) { test(t, stageDir, publishPlainly) })
}

func holdsOnly(t *testing.T, dir string, want ...string) {
	t.Helper()
	if names, err := allNames(dir); err != nil || !slices.Equal(names, want) {
		t.Fatalf("the directory holds %q (%v), want %q", names, err, want)
	}
}

func TestOneOfRacingCreatorsWins(t *testing.T) {
	eachWay(t, func(t *testing.T, begin func(string) (int, error), finish func(stage, path string) error) {
		for round := range 20 {
			dir, name := t.TempDir(), strconv.Itoa(round)
			var racers sync.WaitGroup
			winners := make(chan *os.File, 4)
			for range cap(winners) {
				racers.Go(func() {
					if f, err := create(filepath.Join(dir, name), private, begin, finish); err == nil {
						winners <- f
					} else if !errors.Is(err, fs.ErrExist) {
						t.Error(err)
					}
				})
			}
			if racers.Wait(); len(winners) != 1 {
				t.Fatalf("%d creators won", len(winners))
			}
			if err := (<-winners).Close(); err != nil {
				t.Fatal(err)
			}
			holdsOnly(t, dir, name)
		}
	})
}

// The first creator has found the name free, and is overtaken just before its rename.
func TestOvertakenCreatorReplacesNothing(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	_, err := create(path, private, stageFile, func(stage, path string) error {
		f, err := create(path, private, stageFile, publishPlainly)
		if err != nil {
			return err
		}
		return errors.Join(f.Close(), os.Rename(stage, path))
	})
	if !errors.Is(err, fs.ErrExist) {
		t.Fatalf("got %v", err)
	}
	holdsOnly(t, dir, "f")
}

func TestSweptCreatorStartsAgain(t *testing.T) {
	eachWay(t, func(t *testing.T, begin func(string) (int, error), finish func(stage, path string) error) {
		dir, attempts := t.TempDir(), 0
		f, err := create(filepath.Join(dir, "f"), private, begin, func(stage, path string) error {
			if names, err := (OS{}).List(dir); len(names) > 0 || err != nil {
				t.Errorf("listed %q, %v", names, err)
			}
			if attempts++; attempts == 1 {
				Sweep(dir)
			}
			return finish(stage, path)
		})
		if err != nil || f.Close() != nil || attempts != 2 {
			t.Fatalf("got %v after %d attempts", err, attempts)
		}
		holdsOnly(t, dir, "f")
	})
}

func TestCreatorGivesUpIfARivalsStageStays(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.MkdirAll(stagesOf(path)+"rival/full", 0o700); err != nil {
		t.Fatal(err)
	}
	_, err := create(path, private, stageFile, publishPlainly)
	if _, absent := os.Lstat(path); err == nil || errors.Is(err, fs.ErrExist) || absent == nil {
		t.Fatalf("got %v, and the file's state is %v", err, absent)
	}
}
