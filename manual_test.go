package libtp_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestTheReadmesProgramIsTheExample(t *testing.T) {
	readme, err := os.ReadFile("README.md")
	if err != nil {
		t.Fatal(err)
	}
	example, err := os.ReadFile("example_test.go")
	if err != nil {
		t.Fatal(err)
	}
	_, program, _ := strings.Cut(string(readme), "```go\n")
	program, _, _ = strings.Cut(program, "```")
	if program == "" || !strings.Contains(strings.ReplaceAll(string(example), "\n\t", "\n"), program) {
		t.Errorf("example_test.go does not have the README's program:\n%s", program)
	}
}

// A link must lead somewhere, and the guide to the source must name files and functions that exist.
func TestTheManualPointsAtWhatIsThere(t *testing.T) {
	pages, err := filepath.Glob("docs/*.md")
	must(t, err)
	links := regexp.MustCompile(`\[([^\]]*)\]\(([^)#:]+)(?:#[^)]*)?\)`)
	function := regexp.MustCompile("^`(?:\\w+\\.)?(\\w+)`$")
	readme, err := os.ReadFile("README.md")
	must(t, err)
	for _, page := range append(pages, "README.md") {
		if page != "README.md" && !strings.Contains(string(readme), "("+page+")") {
			t.Errorf("the README does not list %s", page)
		}
		text, err := os.ReadFile(page)
		must(t, err)
		for _, link := range links.FindAllStringSubmatch(string(text), -1) {
			target := filepath.Join(filepath.Dir(page), link[2])
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if name := function.FindStringSubmatch(link[1]); name != nil && name[1] != "go" && filepath.Ext(target) == ".go" {
				source, err := os.ReadFile(target)
				if must(t, err); !regexp.MustCompile(`\nfunc (\(.*\) )?` + name[1] + `\(`).Match(source) {
					t.Errorf("%s: there is no function %s in %s", page, name[1], target)
				}
			}
		}
	}
}
