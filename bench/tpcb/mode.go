package main

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/libtp/libtp"
)

// A mode is one way to run the transaction.
type mode struct {
	name, about                   string
	noSync, readOnly, unprotected bool
	fileLock, syncFiles           bool
	minis, remote                 bool
	// connect prepares one process to run clients.
	connect func(*mode, *config, *bank) (service, error)
}

var modes = []mode{
	{name: "libtp", about: "durable transactions", connect: connectLibrary},
	{name: "nosync", about: "transactions that do not wait for the disk", noSync: true, connect: connectLibrary},
	{name: "readonly", about: "three reads in a snapshot", readOnly: true, connect: connectLibrary},
	{name: "shell", about: "durable minitransactions, parsed from lines of text", minis: true, connect: connectShell},
	{name: "server", about: "durable minitransactions, one round trip each to a server on loopback", minis: true, remote: true, connect: connectServer},
	{name: "notp", about: "unprotected, in one process", unprotected: true, connect: connectInTurns},
	{name: "flock", about: "unprotected, under a file lock", unprotected: true, fileLock: true, connect: connectInTurns},
	{name: "fsync", about: "unprotected, syncing the files at each commit", unprotected: true, syncFiles: true, connect: connectInTurns},
}

// A service is what the clients of one process share.
type service interface {
	session() (session, error)
	io.Closer
}

// A session is one client's way to the bank.
type session interface {
	// transact runs one transaction, and returns nil once it has committed.
	transact(ctx context.Context, t *transfer) error
}

// library runs transactions by calling libtp.
type library struct {
	bank     *bank
	readOnly bool
	options  []libtp.TxOption
}

func connectLibrary(m *mode, cfg *config, b *bank) (service, error) {
	return &library{b, m.readOnly, []libtp.TxOption{libtp.WithIsolation(isolations[cfg.Isolation])}}, nil
}

func (l *library) Close() error { return nil }

func (l *library) session() (session, error) {
	s := &librarySession{library: l}
	if s.body = s.write; l.readOnly {
		s.body = s.read
	}
	return s, nil
}

// A librarySession owns all that a transaction needs, so that it allocates nothing.
type librarySession struct {
	*library
	body     func(*libtp.Tx) error
	transfer *transfer
	key      [8]byte
	record   [recordSize]byte
	entry    [historySize]byte
}

func (s *librarySession) transact(ctx context.Context, t *transfer) error {
	if s.transfer = t; s.readOnly {
		return s.bank.env.View(ctx, s.body)
	}
	return s.bank.env.Update(ctx, s.body, s.options...)
}

func (s *librarySession) read(tx *libtp.Tx) error {
	for i, table := range s.bank.balances {
		binary.BigEndian.PutUint64(s.key[:], s.transfer.ids[i])
		if _, err := table.GetInto(tx, s.key[:], s.record[:]); err != nil {
			return err
		}
	}
	return nil
}

func (s *librarySession) write(tx *libtp.Tx) error {
	for i, table := range s.bank.balances {
		binary.BigEndian.PutUint64(s.key[:], s.transfer.ids[i])
		record, err := table.GetForUpdateInto(tx, s.key[:], s.record[:])
		if err != nil {
			return err
		}
		setAmount(record, amountOf(record)+s.transfer.amount)
		if err := table.Put(tx, s.key[:], record); err != nil {
			return err
		}
	}
	s.transfer.encode(&s.entry)
	_, err := s.bank.history.Append(tx, s.entry[:])
	return err
}

// turns lets one transaction at a time into an unprotected bank. A file lock belongs to the
// open file, which the clients of a process share, so the mutex is needed beside it.
type turns struct {
	service
	env       *libtp.Env
	syncFiles bool
	mutex     sync.Mutex
	file      *os.File // nil if there is no file lock
}

func connectInTurns(m *mode, cfg *config, b *bank) (service, error) {
	inner, err := connectLibrary(m, cfg, b)
	t := &turns{service: inner, env: b.env, syncFiles: m.syncFiles}
	if err == nil && (m.fileLock || cfg.Procs > 1) {
		t.file, err = os.OpenFile(filepath.Join(cfg.Dir, "turn"), os.O_RDWR|os.O_CREATE, 0o666)
	}
	return t, err
}

func (t *turns) Close() error {
	if t.file == nil {
		return t.service.Close()
	}
	return errors.Join(t.service.Close(), t.file.Close())
}

func (t *turns) session() (session, error) {
	inner, err := t.service.session()
	return turnSession{t, inner}, err
}

func (t *turns) flock(how int) error {
	for t.file != nil {
		if err := unix.Flock(int(t.file.Fd()), how); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("flock", err)
		}
	}
	return nil
}

type turnSession struct {
	*turns
	inner session
}

func (s turnSession) transact(ctx context.Context, t *transfer) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if err := s.flock(unix.LOCK_EX); err != nil {
		return err
	}
	err := s.inner.transact(ctx, t)
	if err == nil && s.syncFiles {
		err = s.env.Sync(ctx)
	}
	return errors.Join(err, s.flock(unix.LOCK_UN))
}
