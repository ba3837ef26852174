package libtp_test

import (
	"os"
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
