package server_test

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/libtp/libtp/server"
)

// python is Debian's, which python3-redis is installed for.
const python = "/usr/bin/python3"

// require skips the test unless a program runs. In continuous integration it fails.
func require(t *testing.T, debianPackage string, probe ...string) {
	t.Parallel()
	if err := exec.Command(probe[0], probe[1:]...).Run(); err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("the package %s is missing: %v", debianPackage, err)
	} else if err != nil {
		t.Skipf("the package %s is missing: %v", debianPackage, err)
	}
}

func output(t *testing.T, input string, program ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, program[0], program[1:]...)
	cmd.Stdin = strings.NewReader(input)
	text, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program[0], err, text)
	}
	return strings.Join(strings.Fields(string(text)), " ")
}

func TestRedisCLI(t *testing.T) {
	require(t, "redis-tools", "redis-cli", "--version")
	f := start(t, &server.Options{Password: "sesame"})
	cli := []string{"redis-cli", "-h", "127.0.0.1", "-p", f.port(), "--no-auth-warning", "-a", "sesame", "--no-raw"}
	const script = "TP.BEGIN\nTP.PUT t k \"a\\r\\n\\x00\"\nTP.COMMIT\nTP.GET t k\nTP.GET t l\nTP.MINI ADD t n 0 0\nTP.INSERT t k v\n"
	const want = `OK OK OK "a\r\n\x00" (nil) 1) (integer) 1 2) (integer) 0 (error) EXISTS `
	for _, version := range []string{"-2", "-3"} {
		if got := output(t, script, append(cli, version)...); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %s", version, got)
		}
	}
	if got := output(t, strings.Repeat("TP.MINI ADD t n 0 1\r\n", 1000), append(cli, "--pipe")...); !strings.HasSuffix(got, "errors: 0, replies: 1000") {
		t.Errorf("--pipe: %s", got)
	}
}

func TestPythonRedis(t *testing.T) {
	require(t, "python3-redis", python, "-c", "import redis")
	f := start(t, &server.Options{Password: "sesame"})
	const program = `
import sys, redis
db = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]), password="sesame", client_name="test")
assert db.ping() and "tp.get" in db.command()
data = bytes(range(256))
db.execute_command("TP.PUT", "t", data, data * 1000)
assert db.execute_command("TP.SCAN", "t") == [None, [data, data * 1000]]
try:
    db.pipeline().execute_command("TP.PUT", "t", "k", "v").execute()
except redis.ResponseError as error:
    print("MULTI" in str(error))
print(db.execute_command("TP.GET", "t", "k"))
`
	if got := output(t, program, python, "-", f.port()); got != "True None" {
		t.Error(got)
	}
}

func TestTheManualsPythonExample(t *testing.T) {
	require(t, "python3-redis", python, "-c", "import redis")
	_, program, _ := strings.Cut(manual(t), "```python\n")
	program, _, _ = strings.Cut(program, "```")
	if got := output(t, program, python, "-", start(t, nil).port()); got == "" || !strings.HasSuffix(program, "# "+got+"\n") {
		t.Errorf("it prints %q", got)
	}
}
