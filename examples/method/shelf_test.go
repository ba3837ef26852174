package shelf_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"testing"

	"example.com/shelf"
	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access/accesstest"
)

func TestShelfConforms(t *testing.T) { accesstest.Run(t, shelf.Method{}, accesstest.Options{}) }

const (
	victimVariable = "SHELF_VICTIM_DIR"
	records        = 1000
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(victimVariable); dir != "" {
		fmt.Println(writeAndWait(dir))
		os.Exit(1)
	}
	m.Run()
}

func open(ctx context.Context, dir string) (*libtp.Env, *libtp.Table, error) {
	env, err := libtp.Open(dir, &libtp.Options{Methods: []libtp.Method{shelf.Method{}}})
	if err != nil {
		return nil, nil, err
	}
	table, err := env.Table(ctx, "books", shelf.Method{})
	return env, table, err
}

func key(i int) []byte   { return fmt.Appendf(nil, "%06d", i) }
func value(i int) []byte { return bytes.Repeat(key(i), 20) }

// writeAndWait commits the even keys. Then it writes over them and among them, which divides
// every leaf, and waits to be killed. Recovery must find those records to undo them.
func writeAndWait(dir string) error {
	ctx := context.Background()
	env, table, err := open(ctx, dir)
	if err != nil {
		return err
	}
	err = env.Update(ctx, func(tx *libtp.Tx) (err error) {
		for i := 0; i < records && err == nil; i += 2 {
			err = table.Put(tx, key(i), value(i))
		}
		return err
	})
	if err != nil {
		return err
	}
	return env.Update(ctx, func(tx *libtp.Tx) error {
		for i := range records {
			if err := table.Put(tx, key(i), make([]byte, 300)); err != nil {
				return err
			}
		}
		if err := env.Sync(ctx); err != nil {
			return err
		}
		fmt.Println("ready")
		_, err := os.Stdin.Read(make([]byte, 1)) // ends only if the parent does
		return err
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func killInMidTransaction(t *testing.T, dir string) {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	victim := exec.Command(self)
	victim.Env, victim.Stderr = append(os.Environ(), victimVariable+"="+dir), os.Stderr
	_, err = victim.StdinPipe()
	must(t, err)
	out, err := victim.StdoutPipe()
	must(t, err)
	must(t, victim.Start())
	said, _ := bufio.NewReader(out).ReadString('\n')
	must(t, victim.Process.Kill())
	if err := victim.Wait(); err == nil || said != "ready\n" {
		t.Fatalf("the victim said %q, and ended with %v", said, err)
	}
}

func TestShelfIsRecoveredAfterAKill(t *testing.T) {
	dir := t.TempDir()
	killInMidTransaction(t, dir)
	env, table, err := open(t.Context(), dir)
	must(t, err)
	defer func() { must(t, env.Close()) }()
	must(t, env.View(t.Context(), func(tx *libtp.Tx) error {
		i := 0
		for k, v := range table.All(tx) {
			if !bytes.Equal(k, key(i)) || !bytes.Equal(v, value(i)) {
				return fmt.Errorf("found %s with %.12q, want %s as it was committed", k, v, key(i))
			}
			i += 2
		}
		if i != records {
			return fmt.Errorf("the records end before %s", key(i))
		}
		return nil
	}))
	must(t, env.Verify(t.Context()))
}
