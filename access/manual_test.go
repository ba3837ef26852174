package access_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// flatten leaves lines without their indentation, each between line ends.
func flatten(code string) string {
	return regexp.MustCompile(`\n\t+`).ReplaceAllString("\n"+strings.Trim(code, "\n")+"\n", "\n")
}

// quotes reports whether a file has an example's lines, in order. A line of "..." stands for
// any that are left out.
func quotes(source, example string) bool {
	rest := flatten(source)
	for part := range strings.SplitSeq(flatten(example), "\n...\n") {
		part = flatten(part)
		at := strings.Index(rest, part)
		if at < 0 {
			return false
		}
		rest = rest[at+len(part)-1:]
	}
	return true
}

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheManualsExamplesAreCodeThatTestsRun(t *testing.T) {
	for page, pattern := range map[string]string{
		"../docs/methods.md":      "../examples/method/*.go",
		"../docs/transactions.md": "../internal/rigs/isolation/example_test.go",
	} {
		sources, err := filepath.Glob(pattern)
		examples := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(read(t, page), -1)
		if err != nil || len(examples) == 0 {
			t.Fatalf("%s has %d examples: %v", page, len(examples), err)
		}
		for _, example := range examples {
			found := false
			for _, source := range sources {
				found = found || quotes(read(t, source), example[1])
			}
			if !found {
				t.Errorf("%s does not have this example of %s:\n%s", pattern, page, example[1])
			}
		}
	}
}

func TestAnExampleThatDiffersIsNoticed(t *testing.T) {
	for example, want := range map[string]bool{"b\nc\n": true, "a\n...\nc\n": true, "a\nc\n": false, "c\n...\na\n": false, "bb\n": false} {
		if quotes("a\n\tb\n\t\tc\n", example) != want {
			t.Errorf("%q: want %t", example, want)
		}
	}
}
