package compat

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/seal"
)

// stored returns an environment of a format version.
func stored(t *testing.T, version int, name string) specimen {
	path := filepath.Join("testdata", fmt.Sprint("format", version), name+".tar.gz")
	if *record && version == seal.Version {
		store(t, path, name)
	}
	return unpack(t, path)
}

func TestStoredEnvironmentsOpenWhole(t *testing.T) {
	for version := 1; version <= seal.Version; version++ {
		for name := range generators {
			t.Run(fmt.Sprintf("format %d %s", version, name), func(t *testing.T) {
				s := stored(t, version, name)
				t.Parallel()
				opts := libtp.Options{Unprotected: name == "unprotected"}
				if !opts.Unprotected {
					s.exercise(t, s.write(t), opts, true)
				}
				s.exercise(t, s.write(t), opts, false)
			})
		}
	}
}

// exercise opens a copy of the specimen, resolves its prepared transaction, writes, and opens it again.
func (s specimen) exercise(t *testing.T, dir string, opts libtp.Options, commit bool) {
	opts.LockTimeout = time.Millisecond // only the prepared transaction holds locks
	u := &session{t: t}
	u.open(dir, opts)
	expectContents(t, "after opening", contentsOf(t, u.env), s.contents)
	want := s.contents
	if !opts.Unprotected {
		expectPrepared(t, u.env)
		resolve := u.env.RollbackPrepared
		if commit {
			resolve, want = u.env.CommitPrepared, s.withPrepared
		}
		check(t, resolve(t.Context(), preparedID))
	}
	u.contents, u.withPrepared = contentsOf(t, u.env), contentsOf(t, u.env)
	expectContents(t, "with no transaction prepared", u.contents, want)
	u.openIndex()
	check(t, u.env.Verify(t.Context()))

	u.commit(func(w *writer) { writeMore(w, u.contents) })
	check(t, u.env.Close())
	u.open(dir, opts)
	expectContents(t, "after more writes", contentsOf(t, u.env), list(u.contents))
	u.openIndex()
	check(t, u.env.Verify(t.Context()))
	check(t, u.env.Close())
}

// expectPrepared checks that the stored locks still keep out those whom they did.
func expectPrepared(t *testing.T, env *libtp.Env) {
	ids, err := env.Prepared(t.Context())
	if check(t, err); !slices.Equal(ids, []string{preparedID}) {
		t.Fatalf("the prepared transactions are %q", ids)
	}
	plain := envtest.Table(t, env, "plain", libtp.BTree())
	for key, want := range map[string]error{
		"empty": libtp.ErrLockTimeout, preparedKey: libtp.ErrLockTimeout, // its keys
		"p": libtp.ErrLockTimeout, "zz": libtp.ErrLockTimeout, // its gaps
		"": nil,
	} {
		tx := envtest.Begin(t, env)
		if err := plain.Put(tx, []byte(key), nil); !errors.Is(err, want) {
			t.Errorf("beside the prepared transaction, a Put of %q returns %v, not %v", key, err, want)
		}
		check(t, tx.Rollback())
	}
}

// writeMore deletes from every table, and adds enough to take pages from its free list.
func writeMore(w *writer, c *contents) {
	if n := w.append("queue", "next"); n != queueLength+1 {
		w.t.Errorf("the queue has had %d records, and the next is number %d", queueLength, n)
	}
	w.create("later", libtp.BTree())
	for _, name := range slices.Sorted(maps.Keys(c.Tables)) {
		table := c.Tables[name]
		if len(table.Records) > 0 {
			w.delete(name, string(table.Records[0].Key))
		}
		for i := range 50 {
			if value := text(fmt.Sprint(i), 200); strings.HasPrefix(table.Method, "recno") {
				w.append(name, value)
			} else {
				w.put(name, fmt.Sprint("later ", i%40), value)
			}
		}
	}
	w.put("large", "later", text("later", 100_000))
}
