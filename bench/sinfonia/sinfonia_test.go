package main

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/libtp/libtp/bench/internal/cli"
	"github.com/libtp/libtp/bench/internal/daemon"
)

func TestMain(m *testing.M) {
	daemon.Main()
	os.Exit(m.Run())
}

func TestRacingSwapsPassTheAudit(t *testing.T) {
	var out, errs strings.Builder
	args := []string{"--items=5", "--clients=1,8", "--duration=50ms", "--json", "--dir", t.TempDir()}
	if code := cli.Program(sinfonia).Run(t.Context(), "sinfonia", args, &out, &errs); code != 0 {
		t.Fatalf("exit %d\n%s", code, &errs)
	}
	lines := json.NewDecoder(strings.NewReader(out.String()))
	for _, clients := range []int{1, 8} {
		var r result
		if err := lines.Decode(&r); err != nil || r.Clients != clients || r.Commits == 0 || r.P50 <= 0 || clients == 1 && r.Failed != 0 {
			t.Errorf("%+v, %v", r, err)
		}
	}
}
