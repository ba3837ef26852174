package features

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
	"github.com/libtp/libtp/internal/simdisk"
)

// backup returns an open backup of the site.
func (s *site) backup() *site {
	s.t.Helper()
	to := newBareSite(s.t)
	must(s.t, s.Backup(s.t.Context(), to.dir))
	return to.open()
}

const accounts = 300

// The bank's accounts are in several tables, which a backup copies one after another.
var bankKinds = []kind{btree, hash, recno}

var teller = proctest.Register("teller", func(args []string) error {
	o := options()
	o.NoSync = true
	env, err := libtp.Open(args[0], o)
	for n := 0; err == nil; n++ {
		err = env.Update(context.Background(), func(tx *libtp.Tx) error {
			amount := rand.Uint64()
			return cmp.Or(credit(tx, amount), credit(tx, -amount))
		}, libtp.WithIsolation(levels[n%len(levels)]))
		if n == 0 {
			proctest.Say("working")
		}
	}
	return err
})

func credit(tx *libtp.Tx, amount uint64) error {
	table, err := tx.OpenTable(bankKinds[rand.IntN(len(bankKinds))].name)
	if err != nil {
		return err
	}
	account := key(rand.IntN(accounts))
	balance, err := table.GetForUpdate(tx, account)
	if err != nil {
		return err
	}
	binary.BigEndian.PutUint64(balance, binary.BigEndian.Uint64(balance)+amount)
	return table.Put(tx, account, balance)
}

// books returns the sum of the accounts, and a mix of them that changes with any transfer.
func (s *site) books() (total, mix uint64) {
	for _, k := range bankKinds {
		for _, p := range s.contents(k.name) {
			balance := binary.BigEndian.Uint64([]byte(p.value))
			total, mix = total+balance, mix*31+balance
		}
	}
	return total, mix
}

func TestBackupUnderLoadKeepsABanksTotal(t *testing.T) {
	t.Parallel()
	s := (&site{t: t, dir: t.TempDir()}).open()
	for _, k := range bankKinds {
		s.filled(k, accounts)
	}
	want, _ := s.books()
	tellers := []*proctest.Child{proctest.Start(t, teller, s.dir), proctest.Start(t, teller, s.dir)}
	for _, c := range tellers {
		c.Expect("working")
	}
	states := map[uint64]bool{}
	for n := 0; len(states) < 4; n++ {
		switch n {
		case 2:
			go tellers[0].Kill() // which may restart the backup
		case 200:
			t.Fatal("the tellers have stopped working")
		}
		total, mix := s.backup().books()
		if states[mix] = true; total != want {
			t.Fatalf("backup %d has a total of %d, want %d", n, total, want)
		}
	}
}

func TestBackupHasNothingThatIsCommittedDuringIt(t *testing.T) {
	t.Parallel()
	s, k, at := newHookedSite(t)
	first, last := s.filled(k, 500), s.filled(recno, 10)
	want := [][]pair{s.contents(k.name), s.contents(recno.name)}
	at(nil, func() {
		s.update(func(tx *libtp.Tx) error {
			return cmp.Or(first.Delete(tx, key(499)), last.Put(tx, key(0), nil), tx.DropTable(recno.name))
		})
	})
	to := newBareSite(t)
	must(t, s.Backup(t.Context(), to.dir))
	o := options()
	o.Methods = []access.Method{k.method}
	to.Env = envtest.Open(t, to.dir, o)
	same(t, to.contents(k.name), want[0])
	same(t, to.contents(recno.name), want[1])
}

func TestBackupHasEverythingThatIsCommittedAndNoMore(t *testing.T) {
	t.Parallel()
	s, want := newSite(t), map[string][]pair{}
	for _, k := range kinds {
		table := s.filled(k, 200)
		s.update(func(tx *libtp.Tx) error {
			if k.name != fixed.name && !sorted(table) {
				must(t, table.Put(tx, key(7), bytes.Repeat([]byte("large "), 3000)))
			}
			return cmp.Or(table.Put(tx, key(3), value(1)), table.Delete(tx, key(199)))
		})
		want[k.name] = s.contents(k.name)
	}
	s.index(s.table(hash), words)
	s.update(func(tx *libtp.Tx) error { return tx.SetPosition("feed", 41) })
	tree, list := s.table(btree), s.table(recno)
	open, prepared := envtest.Begin(t, s.Env), envtest.Begin(t, s.Env)
	must(t, errors.Join(tree.Delete(open, key(0)), list.Put(prepared, key(0), nil), prepared.Prepare("doubt")))

	b := s.backup()
	must(t, s.RollbackPrepared(t.Context(), "doubt"))
	ids, err := b.Prepared(t.Context())
	must(t, err)
	same(t, ids, nil)
	indexed := b.table(hash)
	ix := b.index(indexed, nil)
	b.view(func(tx *libtp.Tx) error { return checkIndex(tx, indexed, ix) })
	b.index(indexed, words)
	for _, k := range kinds {
		same(t, b.contents(k.name), want[k.name])
		table := b.table(k) // which checks its method and options
		b.update(func(tx *libtp.Tx) error {
			if _, err := table.Get(tx, key(100)); err != nil || !numbered(table) {
				return cmp.Or(err, table.Put(tx, key(3), value(2)))
			}
			number, err := table.Append(tx, nil)
			same(t, []uint64{number}, []uint64{201})
			return err
		})
	}
	b.update(func(*libtp.Tx) error { return nil }, libtp.InOrder("feed", 42))
}

func TestBackupHasItsSourcesModeAndItsOwnLog(t *testing.T) {
	t.Parallel()
	o, to := options(), filepath.Join(t.TempDir(), "new", "backup")
	o.Mode, o.LogDir = 0o660, t.TempDir()
	s := &site{t: t, dir: t.TempDir()}
	var err error
	s.Env, err = libtp.Open(s.dir, o)
	must(t, err)
	s.filled(btree, 10)
	want := s.contents(btree.name)
	must(t, errors.Join(s.Backup(t.Context(), to), s.Close(), os.RemoveAll(o.LogDir)))
	entries, err := os.ReadDir(to)
	must(t, err)
	for _, entry := range entries {
		info, err := entry.Info()
		if must(t, err); info.Mode() != o.Mode {
			t.Errorf("%s has the mode %v", entry.Name(), info.Mode())
		}
	}
	same(t, (&site{t: t, dir: to}).open().contents(btree.name), want)
}

func TestBackupLeavesAnOccupiedDirectoryAlone(t *testing.T) {
	t.Parallel()
	s, occupied := newSite(t), newBareSite(t)
	s.filled(btree, 10)
	must(t, occupied.disk.WriteFile("log.txt", []byte("mine")))
	for _, target := range []*site{occupied, s, newSite(t)} {
		before := target.disk.Files()
		wantError(t, s.Backup(t.Context(), target.dir), libtp.ErrExists)
		for _, name := range before {
			if !slices.Contains(target.disk.Files(), name) {
				t.Errorf("%s is gone", name)
			}
		}
	}
}

func TestFailedBackupLeavesNothingAndCanBeRepeated(t *testing.T) {
	t.Parallel()
	s, to := newSite(t), newBareSite(t)
	s.filled(btree, 3000)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	to.disk.Observe(func(op simdisk.Op) {
		if strings.HasPrefix(op.Path, "data.00000002") {
			cancel()
		}
	})
	wantError(t, s.Backup(ctx, to.dir), context.Canceled)
	same(t, to.disk.Files(), nil)

	to.disk.SetCapacity(600 << 10)
	wantError(t, s.Backup(t.Context(), to.dir), syscall.ENOSPC)
	same(t, to.disk.Files(), nil)

	to.disk.SetCapacity(simdisk.Unlimited)
	must(t, s.Backup(t.Context(), to.dir))
	same(t, to.open().contents(btree.name), s.contents(btree.name))
}

func TestBackupThatIsCutShortNeverOpens(t *testing.T) {
	t.Parallel()
	s, to, rng := newSite(t), newBareSite(t), seeds.Rand(t)
	s.filled(btree, 100)
	s.filled(hash, 100)
	var mu sync.Mutex
	var images []*simdisk.Disk
	to.disk.Observe(func(op simdisk.Op) {
		if mu.Lock(); op.Kind.Mutates() {
			images = append(images, to.disk.Crash(rng.Uint64(), simdisk.Random))
		}
		mu.Unlock()
	})
	must(t, s.Backup(t.Context(), to.dir))
	images = append(images, to.disk.Crash(0, simdisk.DropAll))
	refused := 0
	for i, image := range images {
		cut := &site{t: t, disk: image, dir: image.MountTemp(t)}
		// A reader, since a writer makes a new environment where nothing has been left.
		env, err := libtp.Open(cut.dir, &libtp.Options{ReadOnly: true, CacheSize: 1})
		if unfinished := errors.Is(err, libtp.ErrInvalid); i < len(images)-1 && (unfinished || errors.Is(err, fs.ErrNotExist)) {
			refused++
			continue
		}
		must(t, err)
		cut.Env = env
		same(t, cut.contents(btree.name), s.contents(btree.name))
		same(t, cut.contents(hash.name), s.contents(hash.name))
		must(t, errors.Join(env.Verify(t.Context()), env.Close()))
	}
	if refused == 0 {
		t.Error("no cut has come before the end")
	}
}
