package libtp_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/libtp/libtp"

// layers lists the packages from the bottom up. Each may import only those of lower
// layers. A name that ends in a slash stands for all that is under it and not listed.
var layers = [][]string{
	{"internal/"},
	{"procmgr"},
	{"logmgr", "lockmgr"},
	{"bufmgr"},
	{"txn"},
	{"recovery"},
	{"access"},
	{"access/internal/"},
	{"access/btree", "access/recno", "access/hash"},
	{"."},
	{"typed", "internal/command"},
	{"server", "client"},
	outsiders,
}

// outsiders are not the library: they are programs, and what only programs and tests use.
var outsiders = []string{"cmd/", "bench/", "examples/", "access/accesstest", "internal/envtest", "internal/progress", "internal/rigs/"}

// dependencies are all that the library may import from other modules.
var dependencies = []string{"golang.org/x/sys/unix", "github.com/google/btree"}

// layerOf returns a package's layer, or -1.
func layerOf(pkg string) int {
	for i, layer := range slices.Backward(layers) {
		if slices.ContainsFunc(layer, func(name string) bool {
			return name == pkg || strings.HasSuffix(name, "/") && strings.HasPrefix(pkg, name)
		}) {
			return i
		}
	}
	return -1
}

// objection says why one package may not import another, or returns "".
func objection(pkg, imported string) string {
	layer, top := layerOf(pkg), len(layers)-1
	inner, ours := strings.CutPrefix(imported, module)
	first, _, _ := strings.Cut(imported, "/")
	switch {
	case layer < 0:
		return "the package is in no layer"
	case imported == "C":
		return "there is to be no cgo"
	case strings.HasPrefix(pkg, "examples/") && strings.Contains(inner, "/internal/"):
		return "an example must work when it is copied to another module"
	case layer == top:
	case ours:
		// The internal packages, which are all of the lowest layer, use each other.
		if below := layerOf(path.Clean("." + inner)); below < 0 || below >= max(layer, 1) {
			return "that is not of a lower layer"
		}
	case strings.Contains(first, ".") && !slices.Contains(dependencies, imported):
		return "the library does not depend on that module"
	}
	return ""
}

func TestPackagesImportOnlyThoseBelowThem(t *testing.T) {
	t.Parallel()
	checked := 0
	must(t, fs.WalkDir(os.DirFS("."), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && name != "." {
			if _, err := os.Stat(path.Join(name, "go.mod")); err == nil || entry.Name() == "testdata" || entry.Name()[0] == '.' {
				return fs.SkipDir
			}
		}
		if err != nil || path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			checked++
			if why := objection(path.Dir(name), strings.Trim(spec.Path.Value, `"`)); why != "" {
				t.Errorf("%s imports %s: %s", name, spec.Path.Value, why)
			}
		}
		return nil
	}))
	if checked == 0 {
		t.Error("no import was found")
	}
}

func TestTheLayeringRulesCanBeBroken(t *testing.T) {
	for pkg, imported := range map[string]string{
		"logmgr": module + "/lockmgr", "txn": module + "/access", "access/btree": module, "internal/vfs": module + "/procmgr",
		".": "github.com/spf13/pflag", "server": module + "/internal/envtest", "novel": "fmt", "cmd/libtp": "C",
		"examples/ledger": module + "/internal/vfs",
	} {
		if objection(pkg, imported) == "" {
			t.Errorf("%s may import %s", pkg, imported)
		}
	}
}
