package main

import (
	"context"
	"strings"
	"testing"
)

// A result is what one run of the tool left behind.
type result struct {
	code     exitCode
	out, err string
}

// invoke runs the tool in this process, with its output and its messages captured.
func invoke(ctx context.Context, std streams, args ...string) result {
	var out, err strings.Builder
	std.out, std.err = &out, &err
	code := run(ctx, args, std)
	return result{code, out.String(), err.String()}
}

// tool runs the tool as in a pipeline.
func tool(t testing.TB, input string, args ...string) result {
	return invoke(t.Context(), streams{in: strings.NewReader(input)}, args...)
}

// succeed returns the output of a run that must succeed.
func succeed(t testing.TB, input string, args ...string) string {
	t.Helper()
	r := tool(t, input, args...)
	if r.code != exitDone {
		t.Fatalf("libtp %q: exit code %d: %s", args, r.code, r.err)
	}
	return r.out
}

func TestEveryCommandHasHelpWithExamples(t *testing.T) {
	overview := succeed(t, "", "help")
	for _, c := range commands() {
		help := succeed(t, "", c.name, "--help")
		_, examples, _ := strings.Cut(help, "Examples:")
		if !strings.Contains(examples, "libtp "+c.name) || !strings.Contains(overview, c.summary) {
			t.Errorf("%s has no example, or is not in the overview:\n%s", c.name, help)
		}
		if other := succeed(t, "", "help", c.name); other != help {
			t.Errorf("help %s differs from its --help:\n%s", c.name, other)
		}
	}
}
