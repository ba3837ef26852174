package main

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

// export is the manual's recipe. It is tested in this module because only this one has bbolt.
func export(tx *bolt.Tx) error {
	type row struct {
		Table string `json:"table"`
		Key   []byte `json:"key_base64"`
		Value []byte `json:"value_base64"`
	}
	out := json.NewEncoder(os.Stdout) // into: libtp load ./db
	err := tx.ForEach(func(name []byte, b *bolt.Bucket) error {
		return b.ForEach(func(k, v []byte) error { return out.Encode(row{string(name), k, v}) })
	})
	return err
}

func TestTheManualsRecipeMovesDataFromBbolt(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	page, pageErr := os.ReadFile("../../../docs/migrating.md")
	source, err := os.ReadFile("migrating_test.go")
	must(errors.Join(pageErr, err))
	_, recipe, _ := strings.Cut(string(page), "```go\n")
	if recipe, _, _ = strings.Cut(recipe, "```"); recipe == "" || !strings.Contains(strings.ReplaceAll(string(source), "\n\t", "\n"), recipe) {
		t.Fatalf("the manual has another recipe:\n%s", recipe)
	}

	dir := t.TempDir()
	db, err := bolt.Open(filepath.Join(dir, "bolt"), 0o600, nil)
	must(err)
	must(db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucket([]byte("fruit"))
		must(err)
		return errors.Join(b.Put([]byte{0xff}, []byte("red")), b.Put([]byte("empty"), nil))
	}))
	rows, err := os.Create(filepath.Join(dir, "rows"))
	must(err)
	stdout := os.Stdout
	os.Stdout = rows
	err = db.View(export)
	os.Stdout = stdout
	must(errors.Join(err, rows.Close(), db.Close()))

	tool := func(args ...string) string {
		cmd := exec.CommandContext(t.Context(), "go", append([]string{"run", "./cmd/libtp"}, args...)...)
		cmd.Dir, cmd.Stderr = "../../..", t.Output()
		out, err := cmd.Output()
		must(err)
		return string(out)
	}
	tool("load", filepath.Join(dir, "db"), rows.Name())
	if got := tool("scan", filepath.Join(dir, "db"), "fruit"); got != "empty\t\n\xff\tred\n" {
		t.Errorf("the table holds %q", got)
	}
}
