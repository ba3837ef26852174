package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/client"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/server"
)

func want(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
}

// A saboteur is a listener whose connections can be made to break in place of a reply.
type saboteur struct {
	net.Listener
	// victim is a word in the next request whose reply is to be lost.
	victim   atomic.Pointer[string]
	accepted atomic.Int64
}

type sabotaged struct {
	net.Conn
	by     *saboteur
	doomed atomic.Bool
}

func (s *saboteur) Accept() (net.Conn, error) {
	c, err := s.Listener.Accept()
	s.accepted.Add(1)
	return &sabotaged{Conn: c, by: s}, err
}

func (c *sabotaged) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if word := c.by.victim.Load(); word != nil && bytes.Contains(p[:n], []byte(*word)) {
		c.doomed.Store(c.by.victim.CompareAndSwap(word, nil))
	}
	return n, err
}

func (c *sabotaged) Write(p []byte) (int, error) {
	if c.doomed.Load() {
		return 0, errors.Join(net.ErrClosed, c.Close())
	}
	return c.Conn.Write(p)
}

type fixture struct {
	*client.Client
	env      *libtp.Env
	server   *server.Server
	listener *saboteur
}

// start gives a client with four connections, and a table "t".
func start(t *testing.T, opts *server.Options) *fixture {
	t.Parallel()
	f := &fixture{env: envtest.New(t, &libtp.Options{NoSync: true, LockTimeout: 30 * time.Second, CacheSize: 4 << 20})}
	envtest.Table(t, f.env, "t", libtp.BTree())
	l, err := server.Listen("127.0.0.1:0", opts)
	want(t, err, nil)
	f.server, err = server.New(f.env, opts)
	want(t, err, nil)
	f.listener = &saboteur{Listener: l}
	served := make(chan error)
	go func() { served <- f.server.Serve(f.listener) }()
	f.Client, err = client.Dial(t.Context(), l.Addr().String(), &client.Options{MaxConnections: 4})
	want(t, err, nil)
	t.Cleanup(func() {
		want(t, f.Close(), nil)
		_ = f.server.Shutdown(t.Context()) // which has ended, so nothing is waited for
		want(t, <-served, nil)
	})
	return f
}

var key = []byte("k")

func increment(tx *client.Tx) error {
	value, err := tx.Get("t", key)
	if err != nil && !errors.Is(err, libtp.ErrNotFound) {
		return err
	}
	n, _ := strconv.Atoi(string(value))
	return tx.Put("t", key, []byte(strconv.Itoa(n+1)))
}

func (f *fixture) wantValue(t *testing.T, value string) {
	t.Helper()
	result, err := f.Mini(t.Context(), libtp.MiniItem{Op: libtp.MiniRead, Table: "t", Key: key})
	if err != nil || string(result.Items[0].Value) != value {
		t.Fatalf("got %+v and %v, want %q", result, err, value)
	}
}

func TestErrorsAreTheLibrarysAndRefusalsLeaveTheTransactionOpen(t *testing.T) {
	f := start(t, &server.Options{MaxRequest: 10_000})
	var ended *client.Tx
	want(t, f.Update(t.Context(), func(tx *client.Tx) error {
		ended = tx
		want(t, tx.Put("t", key, make([]byte, 10_000)), libtp.ErrTooLarge)
		_, err := tx.Get("t", key)
		want(t, err, libtp.ErrNotFound)
		want(t, tx.Insert("t", key, nil), nil)
		if value, err := tx.GetForUpdate("t", key); err != nil || value == nil {
			t.Errorf("an empty value is %v, %v", value, err)
		}
		want(t, tx.Insert("t", key, nil), libtp.ErrExists)
		want(t, tx.Put("t", make([]byte, libtp.MaxKeySize+1), nil), libtp.ErrTooLarge)
		want(t, tx.Delete("missing", key), libtp.ErrNotFound)
		want(t, tx.Commit(), libtp.ErrInvalid)
		_, err = tx.Mini(libtp.MiniItem{})
		want(t, err, libtp.ErrInvalid)
		return tx.Put("t", key, []byte("v"))
	}), nil)
	want(t, ended.Put("t", key, nil), libtp.ErrTxDone)
	want(t, f.View(t.Context(), func(tx *client.Tx) error { return tx.Delete("t", key) }), libtp.ErrReadOnly)
	want(t, f.Update(t.Context(), increment, libtp.WithIsolation(9)), libtp.ErrInvalid)
	want(t, f.Update(t.Context(), increment, libtp.InOrder("s", 1)), libtp.ErrInvalid)
	var noContext context.Context
	tx, err := f.Begin(noContext)
	want(t, err, libtp.ErrInvalid)
	want(t, tx.Rollback(), nil)
	f.wantValue(t, "v")
	want(t, f.Close(), nil)
	want(t, f.Update(t.Context(), increment), libtp.ErrClosed)
}

func TestAnErrorAPanicOrAShortScanRollsBack(t *testing.T) {
	f, changedMind := start(t, nil), errors.New("changed my mind")
	want(t, f.Update(t.Context(), func(tx *client.Tx) error { return errors.Join(increment(tx), changedMind) }), changedMind)
	func() {
		defer func() { want(t, recover().(error), changedMind) }()
		_ = f.Update(t.Context(), func(tx *client.Tx) error { panic(errors.Join(increment(tx), changedMind)) })
	}()
	want(t, f.Update(t.Context(), func(tx *client.Tx) error {
		want(t, increment(tx), nil)
		for range tx.All("missing") {
			t.Error("a missing table has a record")
		}
		return nil
	}), libtp.ErrNotFound)
	want(t, f.Update(t.Context(), increment), nil)
	f.wantValue(t, "1")
}

func TestAContendedCounterIsExactWithinThePool(t *testing.T) {
	f := start(t, nil)
	var group sync.WaitGroup
	for i := range 12 {
		group.Go(func() {
			for range 20 {
				if err := f.Update(t.Context(), increment, libtp.WithIsolation(libtp.Isolation(i%3))); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	if f.wantValue(t, "240"); f.listener.accepted.Load() > 4 {
		t.Errorf("%d connections", f.listener.accepted.Load())
	}
}

func TestALostCommitIsUnknownAndNeverRetried(t *testing.T) {
	f := start(t, nil)
	f.listener.victim.Store(new("TP.COMMIT"))
	err := f.Update(t.Context(), increment)
	if want(t, err, libtp.ErrCommitUnknown); libtp.IsRetryable(err) || errors.Is(err, client.ErrUnavailable) {
		t.Errorf("%v invites a retry", err)
	}
	f.wantValue(t, "1")

	add := libtp.MiniItem{Op: libtp.MiniAdd, Table: "t", Delta: 1}
	f.listener.victim.Store(new("TP.MINI"))
	_, err = f.Mini(t.Context(), add)
	want(t, err, libtp.ErrCommitUnknown)
	if result, err := f.Mini(t.Context(), add); err != nil || result.Items[0].Sum != 2 {
		t.Errorf("%+v, %v", result, err)
	}
}

func TestAConnectionLostBeforeTheCommitIsRetried(t *testing.T) {
	f := start(t, nil)
	f.listener.victim.Store(new("TP.PUT"))
	want(t, f.Update(t.Context(), increment), nil)
	f.listener.victim.Store(new("TP.MINI"))
	if f.wantValue(t, "1"); f.listener.accepted.Load() != 3 {
		t.Errorf("%d connections", f.listener.accepted.Load())
	}
}

func TestAServerThatHasShutDownLeavesNothingInDoubt(t *testing.T) {
	f := start(t, nil)
	want(t, f.server.Shutdown(t.Context()), nil)
	_, err := f.Mini(t.Context(), libtp.MiniItem{Op: libtp.MiniAdd, Table: "t"})
	want(t, err, client.ErrUnavailable)
}

func TestAContextEndsAWaitAndItsTransaction(t *testing.T) {
	f := start(t, nil)
	holder, err := f.Begin(t.Context())
	want(t, err, nil)
	want(t, increment(holder), nil)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		defer cancel()
		for tick := time.Tick(time.Millisecond); ; <-tick {
			if text, err := f.Metrics(ctx); err != nil || strings.Contains(text, "libtp_lock_waits_total 1") {
				return
			}
		}
	}()
	want(t, f.Update(ctx, func(tx *client.Tx) error { return errors.Join(tx.Put("t", nil, nil), increment(tx)) }), context.Canceled)
	want(t, holder.Insert("t", nil, nil), nil)
	want(t, holder.Prepare("id"), nil)
	if ids, err := f.Prepared(t.Context()); err != nil || !slices.Equal(ids, []string{"id"}) {
		t.Errorf("%q, %v", ids, err)
	}
	want(t, f.CommitPrepared(t.Context(), "id"), nil)
	want(t, f.RollbackPrepared(t.Context(), "id"), libtp.ErrNotFound)
	f.wantValue(t, "1")
}

func TestAnIdleTransactionSaysSoAtItsNextCall(t *testing.T) {
	f := start(t, &server.Options{IdleTimeout: 30 * time.Millisecond})
	tx, err := f.Begin(t.Context())
	for err == nil {
		// The lock comes free only when the server has rolled the transaction back.
		if err = increment(tx); err == nil {
			_, err = f.Mini(t.Context(), libtp.MiniItem{Op: libtp.MiniDelete, Table: "t", Key: key})
		}
	}
	want(t, err, client.ErrIdle)
	want(t, tx.Rollback(), nil)
}

func TestScansSpanPagesWhileTheLoopWrites(t *testing.T) {
	f := start(t, nil)
	want(t, f.Update(t.Context(), func(tx *client.Tx) error {
		want(t, tx.CreateTable("r", libtp.Recno(2), libtp.Pad('.')), nil)
		want(t, tx.CreateTable("d", libtp.Hash(), libtp.SortedDuplicates()), nil)
		for n := range 150 {
			_, err := tx.Append("r", []byte("x"))
			want(t, errors.Join(err, tx.Put("d", key, fmt.Append(nil, n))), nil)
		}
		want(t, tx.DeletePair("d", key, []byte("7")), nil)
		next := uint64(10)
		for number, value := range tx.Range("r", libtp.RecordKey(next), libtp.RecordKey(140)) {
			if want(t, tx.Delete("r", number), nil); !bytes.Equal(number, libtp.RecordKey(next)) || string(value) != "x." {
				t.Fatalf("got %q and %q in place of record %d", number, value, next)
			}
			next++
		}
		left, values := 0, 0
		for range tx.Prefix("r", []byte{0}) {
			left++
		}
		for value := range tx.Values("d", key) {
			want(t, tx.DeletePair("d", key, value), nil)
			values++
		}
		want(t, errors.Join(tx.RenameTable("r", "s"), tx.DropTable("d")), nil)
		names, err := tx.Tables()
		if next != 140 || left != 20 || values != 149 || !slices.Equal(names, []string{"s", "t"}) {
			t.Error(next, left, values, names)
		}
		return err
	}), nil)
}

func TestAMinitransactionIsTheSameAsInTheLibrary(t *testing.T) {
	f, twin := start(t, nil), envtest.New(t, nil)
	envtest.Table(t, twin, "t", libtp.BTree())
	envtest.Table(t, twin, "log", libtp.Recno(0))
	envtest.Table(t, f.env, "log", libtp.Recno(0))
	items := []libtp.MiniItem{
		{Op: libtp.MiniAbsent, Table: "t", Key: key}, {Op: libtp.MiniRead, Table: "t", Key: key},
		{Op: libtp.MiniPut, Table: "t", Key: key}, {Op: libtp.MiniAdd, Table: "t", Delta: -3},
		{Op: libtp.MiniDelete, Table: "t", Key: []byte("x")}, {Op: libtp.MiniAppend, Table: "log", Value: key},
	}
	for _, more := range [][]libtp.MiniItem{nil, {{Op: libtp.MiniEqual, Table: "t", Key: key}, {Op: libtp.MiniPresent, Table: "t"}}} {
		remote, err := f.Mini(t.Context(), append(items, more...)...)
		local, localErr := twin.Mini(t.Context(), append(items, more...)...)
		if want(t, errors.Join(err, localErr), nil); !reflect.DeepEqual(remote, local) {
			t.Errorf("got %+v, want %+v", remote, local)
		}
	}
}
