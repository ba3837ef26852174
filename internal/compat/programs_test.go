package compat

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/resp"
)

// programs are built and then asked, as a script would meet them.
type programs struct {
	t               *testing.T
	dir             string
	promised, lines []string
}

func TestTheProgramsOnlyGrow(t *testing.T) {
	t.Parallel()
	p := &programs{t: t, dir: t.TempDir(), promised: listing(t, "programs.txt")}
	goCommand(t, "build", "-buildvcs=false", "-ldflags=-s -w", "-o", p.dir, "./cmd/libtp", "./bench/tpcb", "./bench/oo1")
	for _, row := range rows(p.help("libtp"), "Commands", `(?m)^  (\S+)`) {
		name := "libtp " + row[1]
		p.describeArguments(name)
		p.describeFlags(name)
	}
	p.describeToolExits()
	for _, name := range []string{"tpcb", "oo1"} {
		p.describeFlags(name)
		p.describeBenchmarkExits(name)
	}
	pin(t, "programs.txt", p.lines)
}

func (p *programs) add(format string, args ...any) {
	p.lines = append(p.lines, fmt.Sprintf(format, args...))
}

// command takes a program's name, which a command's may follow.
func (p *programs) command(name string, args ...string) *exec.Cmd {
	words := strings.Fields(name)
	cmd := exec.CommandContext(p.t.Context(), filepath.Join(p.dir, words[0]), append(words[1:], args...)...)
	cmd.Dir = p.dir
	return cmd
}

func (p *programs) exitCode(err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	}
	check(p.t, err)
	return 0
}

func (p *programs) help(name string) string {
	out, err := p.command(name, "--help").Output()
	check(p.t, err)
	return string(out)
}

// rows returns the matches in the paragraph of a help text that has a heading.
func rows(help, heading, pattern string) [][]string {
	_, paragraph, _ := strings.Cut(help, "\n"+heading+":\n")
	paragraph, _, _ = strings.Cut(paragraph, "\n\n")
	return regexp.MustCompile(pattern).FindAllStringSubmatch(paragraph, -1)
}

// counts returns a line for each number of arguments that is allowed. Negative is no limit.
func counts(name string, least, most int) (lines []string) {
	for n := least; n <= most; n++ {
		lines = append(lines, fmt.Sprintf("%s takes %d arguments", name, n))
	}
	if most < 0 {
		lines = append(lines, fmt.Sprintf("%s takes %d arguments or more", name, least))
	}
	return lines
}

func (p *programs) describeArguments(name string) {
	usage := rows(p.help(name), "Usage", name+`(.*) \[FLAGS]`)
	if len(usage) != 1 {
		p.t.Fatalf("the help of %s has the usages %q", name, usage)
	}
	most := len(strings.Fields(usage[0][1]))
	least := most - strings.Count(usage[0][1], "[")
	if strings.Contains(usage[0][1], "...") {
		most = -1
	}
	p.lines = append(p.lines, counts(name, least, most)...)
}

func (p *programs) describeFlags(name string) {
	for _, row := range rows(p.help(name), "Flags", `(?m)^  (?:(-\w), |    )(--[\w-]+)( \S)?`) {
		short, flag, takesValue := row[1], name+" "+row[2], row[3] != ""
		if short != "" {
			p.add("%s is also %s", flag, short)
		}
		if takesValue {
			p.describeValues(name, row[2])
		} else {
			p.add("%s is a switch", flag)
		}
	}
}

// describeValues finds a flag's type by the values that it accepts, since the help has only a word
// for people. The --help after it keeps the command from running.
func (p *programs) describeValues(name, flag string) {
	takes := name + " " + flag + " takes "
	try := func(value, kind string) (complaint string, accepted bool) {
		out, err := p.command(name, flag+"="+value, "--help").CombinedOutput()
		if accepted = p.exitCode(err) == 0; accepted {
			p.add("%s%s", takes, kind)
		}
		return string(out), accepted
	}
	p.add("%sa value", takes)
	complaint, known := try("??", "text")
	if known {
		return
	}
	for value, kind := range map[string]string{"1": "a number", "1s": "a duration", "1MiB": "a size"} {
		_, accepted := try(value, kind)
		known = known || accepted
	}
	if known {
		return
	}
	// It is a choice among words, which the complaint names, or has named in an earlier release.
	complaint, _, _ = strings.Cut(complaint[strings.LastIndex(complaint, flag)+len(flag):], "\n")
	words := regexp.MustCompile(`[a-z][\w-]+`).FindAllString(complaint, -1)
	for _, line := range p.promised {
		if word, ok := strings.CutPrefix(line, takes+"the word "); ok {
			words = append(words, word)
		}
	}
	for _, word := range slices.Compact(slices.Sorted(slices.Values(words))) {
		try(word, "the word "+word)
	}
}

func (p *programs) exits(program, when string, err error) {
	p.add("%s exits with %d %s", program, p.exitCode(err), when)
}

// interrupt starts a command, and interrupts it once it is at work.
func (p *programs) interrupt(cmd *exec.Cmd, awaitWork func()) error {
	check(p.t, cmd.Start())
	awaitWork()
	check(p.t, cmd.Process.Signal(os.Interrupt))
	return cmd.Wait()
}

func (p *programs) describeToolExits() {
	run := func(args ...string) error { return p.command("libtp", args...).Run() }
	p.exits("libtp", "when done", run("put", "db", "table", "key", "value"))
	p.exits("libtp", "after a failure", run("put", "db", "table", "key", "value", "--no-overwrite"))
	p.exits("libtp", "for bad usage", run("get", "--no-such-flag"))
	p.exits("libtp", "for a missing key", run("get", "db", "table", "other"))
	p.exits("libtp", "for a missing table", run("get", "db", "other", "key"))
	p.exits("libtp", "for a missing environment", run("get", "other", "table", "key"))

	r, w, err := os.Pipe()
	check(p.t, err)
	put := p.command("libtp", "put", "db", "table", "key")
	put.Stdin = r
	p.exits("libtp", "when interrupted", p.interrupt(put, func() {
		check(p.t, r.Close())
		_, err := w.Write(make([]byte, 2<<20)) // more than a pipe holds
		check(p.t, err)
	}))
	get := p.command("libtp", "get", "db", "table", "key")
	get.Stdout = w
	p.exits("libtp", "when its reader has gone", get.Run())
	check(p.t, w.Close())

	check(p.t, os.WriteFile(filepath.Join(p.dir, "db", "libtp.control"), []byte("damage"), 0o600))
	p.exits("libtp", "for damage", run("verify", "db"))
}

func (p *programs) describeBenchmarkExits(name string) {
	p.exits(name, "when done", p.command(name, "--help").Run())
	p.exits(name, "after a failure", p.command(name, "--dir", "libtp/below a file").Run())
	p.exits(name, "for bad usage", p.command(name, "--no-such-flag").Run())
	dir := filepath.Join(p.dir, name+" data")
	endless := map[string]string{"tpcb": "--duration=1h", "oo1": "--parts=10000000"}[name]
	p.exits(name, "when interrupted", p.interrupt(p.command(name, "--dir", dir, endless), func() {
		proctest.Await(p.t, name+" to make its directory", func() bool { _, err := os.Stat(dir); return err == nil })
	}))
}

func TestTheServerOnlyGrows(t *testing.T) {
	var lines []string
	for _, c := range command.All() {
		// Nothing else has a use for the limits, so they are not exported.
		limit := func(field string) int { return int(reflect.ValueOf(c).FieldByName(field).Int()) }
		most := limit("most")
		if most > 100 {
			most = -1
		}
		lines = append(lines, counts("command "+c.Name, limit("least"), most)...)
		for _, word := range c.Keywords {
			lines = append(lines, fmt.Sprintf("command %s has the keyword %s", c.Name, word))
		}
	}
	for _, code := range resp.Codes {
		lines = append(lines, "error "+strings.Join(codeOf(code.Err), " "))
	}
	pin(t, "server.txt", append(lines, "error "+codeOf(errors.New(""))[0]))
}

// codeOf returns the words of a reply that are for programs.
func codeOf(err error) []string {
	words := strings.Fields(resp.Describe(err))
	if len(words) > 1 && words[1] == "RETRY" {
		return words[:2]
	}
	return words[:1]
}
