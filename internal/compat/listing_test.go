package compat

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// without returns the lines that are not among some sorted others.
func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		_, found := slices.BinarySearch(others, line)
		return found
	})
}

// listing returns the lines of a listing, sorted.
func listing(t *testing.T, name string) []string {
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if !*record || !errors.Is(err, fs.ErrNotExist) {
		check(t, err)
	}
	return slices.Sorted(strings.FieldsFuncSeq(string(data), func(c rune) bool { return c == '\n' || c == '\r' }))
}

// pin compares what is true today, a fact a line, with a listing of what has been promised.
func pin(t *testing.T, name string, facts []string) {
	t.Helper()
	path, promised := filepath.Join("testdata", name), listing(t, name)
	facts = slices.Compact(slices.Sorted(slices.Values(facts)))
	if broken := without(promised, facts); len(broken) > 0 {
		t.Fatalf("%s promises what is no longer true, so programs that rely on it would break:\n%s", path, strings.Join(broken, "\n"))
	}
	switch added := without(facts, promised); {
	case len(added) == 0:
	case *record:
		check(t, os.MkdirAll("testdata", 0o755))
		check(t, os.WriteFile(path, []byte(strings.Join(facts, "\n")+"\n"), 0o644))
	default:
		t.Errorf("%s lacks these. To promise them for good, run go test ./internal/compat -record\n%s", path, strings.Join(added, "\n"))
	}
}

// dependOnSource looks at all of the module's source. The go command repeats a test's last result
// unless a file that it has looked at has changed, and does not see what its children read.
func dependOnSource(t *testing.T) {
	check(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != root && entry.IsDir() && entry.Name()[0] == '.' {
			return fs.SkipDir
		}
		if err == nil && filepath.Ext(path) == ".go" {
			_, err = os.Stat(path)
		}
		return err
	}))
}
