package compat

import (
	"flag"
	"testing"
)

var record = flag.Bool("record", false, "add to testdata the lines and the environments that it lacks")

const (
	module = "github.com/libtp/libtp"
	root   = "../.."
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
