package main

import (
	"os"
	"strings"
	"testing"
)

// sampleIn returns the first block in a language from a page of the manual.
func sampleIn(t *testing.T, page, language string) string {
	text, err := os.ReadFile("../../docs/" + page)
	check(t, err)
	_, block, found := strings.Cut(string(text), "```"+language+"\n")
	if !found {
		t.Fatalf("%s has no %s", page, language)
	}
	block, _, _ = strings.Cut(block, "```")
	return block
}

func TestTheManualsFilesLoadAndAreWhatDumpWrites(t *testing.T) {
	t.Parallel()
	for language, format := range map[string]string{"json": "jsonl", "csv": "csv"} {
		dir, _ := liveEnv(t, nil)
		file := sampleIn(t, "tool.md", language)
		succeed(t, file, "load", dir)
		wantOutput(t, file, "dump", dir, "--format", format)
	}
}

func TestTheManualsMinitransactionRuns(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	succeed(t, "create accounts\ncreate tellers\ncreate branches\ncreate history recno 0\n", "shell", dir)
	if out := succeed(t, sampleIn(t, "server.md", "text"), "shell", dir); out != "1\n25\n25\n25\n1\n" {
		t.Errorf("the reply is %q", out)
	}
}
