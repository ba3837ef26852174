package procmgr

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/simdisk"
)

func TestFailedOpenLeavesTheDirectoryFree(t *testing.T) {
	dir, broken := t.TempDir(), errors.New("broken")
	m := newMember(dir, Options{})
	m.on("start", func() error { return broken })
	is(t, m.Open(), broken)
	ok(t, m.Close())
	m.expect(t, "salvage start detach")
	equal(t, "regions", regionsIn(t, dir), 0)
	join(t, dir, Options{Private: true})

	is(t, newMember(filepath.Join(dir, "missing"), Options{}).Open(), fs.ErrNotExist)
}

func TestDeletingFilesInUseNeverMakesTwoRegions(t *testing.T) {
	for _, pattern := range []string{regionName, lockName, "*"} {
		t.Run(pattern, func(t *testing.T) {
			t.Parallel()
			m := found(t)
			p := holder(t, m.Dir())
			paths, err := filepath.Glob(filepath.Join(m.Dir(), pattern))
			ok(t, err)
			for _, path := range paths {
				ok(t, os.Remove(path))
			}
			for _, opts := range []Options{{}, {Private: true}} {
				newcomer := newMember(m.Dir(), opts)
				says(t, newcomer.Open(), m.Dir())
				newcomer.expect(t, "detach")
			}
			equal(t, "taken for dead", m.dead(2), false)
			p.ask("release", "ok")
			ok(t, errors.Join(m.Do(t.Context(), m.count), m.Close()))
			m.expect(t, "salvage start reap detach")
			p.ask("count 1", "ok")
			p.ask("close", "ok")
			join(t, m.Dir(), Options{}).expect(t, "salvage start")
		})
	}
}

func TestOtherLayoutIsRefusedWhileLiveAndRebuiltWhenIdle(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := startPuppet(t, dir, "", "open", "scribble tail")
	newer := func() *member {
		m := newMember(dir, Options{})
		m.parts[0].Layout++
		m.parts[0].Sizes.State += 1 << 20
		return m
	}
	says(t, newer().Open(), "another release")
	p.ask("count 1", "ok")
	p.Kill()
	m := newer()
	ok(t, m.Open())
	equal(t, "salvaged", m.salvaged, "tail")
	equal(t, "count", m.left, 0)
	ok(t, m.Close())
}

func TestFirstOpenerDecidesTheSizes(t *testing.T) {
	m := newMember(found(t).Dir(), Options{})
	m.parts[0].Sizes.Bulk *= 100
	ok(t, m.Open())
	equal(t, "bulk", len(m.bulk), 4096)
	ok(t, m.Close())
}

func TestLeftoverBulkIsKeptUntilItIsSalvaged(t *testing.T) {
	t.Parallel()
	for _, regionDir := range []string{"", t.TempDir()} {
		dir, broken := t.TempDir(), errors.New("broken")
		startPuppet(t, dir, regionDir, "open", "scribble tail").Kill()
		m := newMember(dir, Options{})
		m.on("salvage", func() error { return broken })
		is(t, m.Open(), broken)
		for _, want := range []string{"tail", ""} {
			m = join(t, dir, Options{Private: regionDir != ""})
			equal(t, "salvaged", m.salvaged, want)
			ok(t, m.Close())
		}
		equal(t, "regions", regionsIn(t, filepath.Dir(m.pathOf(address{regionDir: regionDir}))), 0)
	}
}

func TestGarbageLeftBehindIsIgnored(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{regionName, lockName} {
		ok(t, os.WriteFile(filepath.Join(dir, name), []byte(strings.Repeat("garbage", 1<<17)), 0o644))
	}
	m := join(t, dir, Options{})
	ok(t, m.Do(t.Context(), m.count))
	equal(t, "a second opener's count", join(t, dir, Options{}).left, 1)
}

func TestCopiedDirectoryLeavesTheOriginalsRegionAlone(t *testing.T) {
	t.Parallel()
	for _, regionDir := range []string{"", t.TempDir()} {
		original, copyDir := join(t, t.TempDir(), Options{RegionDir: regionDir}), t.TempDir()
		startPuppet(t, original.Dir(), "", "open", "count 1", "scribble tail", "close")
		equal(t, "a region in the directory", regionsIn(t, original.Dir()) == 1, regionDir == "")
		ok(t, os.CopyFS(copyDir, os.DirFS(original.Dir())))
		copied := join(t, copyDir, Options{RegionDir: regionDir})
		equal(t, "the copy's count", copied.left, 0)
		equal(t, "salvaged its own copy of the region", copied.salvaged == "tail", regionDir == "")
		ok(t, copied.Close())
		startPuppet(t, original.Dir(), "", "open", "count 1", "close")
		equal(t, "the original's count", original.left, 2)
		ok(t, original.Close())
		equal(t, "regions", regionsIn(t, filepath.Dir(original.file.Name())), 0)
	}
}

func TestPrivateRegionMakesNoFileAndExcludesOthers(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	m := join(t, dir, Options{Private: true})
	entries, err := os.ReadDir(dir)
	ok(t, err)
	equal(t, "files", len(entries), 0)
	equal(t, "volatile and not frozen", m.Volatile() && !m.Frozen(), true)
	says(t, newMember(dir, Options{}).Open(), "privately")
	says(t, newMember(dir, Options{Private: true}).Open(), "privately")
	is(t, m.Do(t.Context(), abandon), errGaveUp)
	ok(t, errors.Join(m.Do(t.Context(), m.count), m.Close()))
	m.expect(t, "salvage start salvage start reap stop detach")

	equal(t, "a reader of a writable directory is volatile", join(t, dir, Options{ReadOnly: true}).Volatile(), false)
	says(t, newMember(dir, Options{Private: true}).Open(), "privately")
}

func TestUnwritableDirectoryOpensFrozenIfNobodyWrites(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	chmod := func(mode fs.FileMode) {
		ok(t, errors.Join(os.Chmod(filepath.Dir(dir), 0o755), os.Chmod(dir, mode),
			os.Chmod(filepath.Join(dir, lockName), mode&0o666)))
	}
	try := func(mode, want string) puppet {
		p := startPuppet(t, dir, "")
		p.Send("open-unprivileged " + mode)
		said, _ := p.Next()
		if said == "privileged" {
			t.Skip("cannot drop the right to write")
		}
		says(t, errors.New(said), want)
		return p
	}
	ok(t, os.Chmod(dir, 0o755))
	writer := startPuppet(t, dir, "", "open", "scribble tail")
	chmod(0o555)
	defer chmod(0o755)
	try("read-only", "is in use")
	writer.Kill()
	try("read-write", "permission denied")
	readers := []puppet{try("read-only", `frozen with "tail"`), try("read-only", `frozen with "tail"`)}
	chmod(0o755)
	says(t, newMember(dir, Options{}).Open(), "without the right to write")
	for _, p := range readers {
		p.ask("close", "ok")
	}
	equal(t, "salvaged", join(t, dir, Options{}).salvaged, "tail")
}

func TestNetworkFileSystemIsRefusedByName(t *testing.T) {
	disk := simdisk.New()
	disk.SetNetworkKind("NFS")
	dir := disk.MountTemp(t)
	err := newMember(dir, Options{}).Open()
	is(t, err, errs.ErrInvalid)
	says(t, err, "is on NFS")
	join(t, dir, Options{SingleHost: true})
}

func TestOpeningPastTheLastSlotIsRefused(t *testing.T) {
	m := found(t)
	// Slots above highest are not patrolled, so these stay taken.
	for i := 1; i < maxProcesses; i++ {
		m.control.slots[i].serial.Store(1)
	}
	is(t, newMember(m.Dir(), Options{}).Open(), errs.ErrTooLarge)
	m.control.slots[maxProcesses-1].serial.Store(0)
	last := join(t, m.Dir(), Options{})
	equal(t, "id", last.Process(), maxProcesses)
	waiter := last.spawn(t.Context(), func(c *Call) error { return last.awaitTurn(c, 1) })
	last.awaitSleepers(t, 1)
	ok(t, errors.Join(m.Do(t.Context(), m.nextTurn), <-waiter))
}

func TestImpossiblePartsAreRefused(t *testing.T) {
	for _, part := range []Part{
		{Name: "board"},
		{Name: "a name that is far too long"},
		{Name: "negative", Sizes: Sizes{Kept: -1}},
		{Name: "vast", Sizes: Sizes{State: math.MaxInt64}},
		{Name: "vast", Sizes: Sizes{Bulk: math.MaxInt64}},
	} {
		m := newMember(t.TempDir(), Options{})
		m.Register(part)
		err := m.Open()
		is(t, err, ErrInvalid)
		says(t, err, part.Name)
		m.expect(t, "detach")
	}
}

func TestRegisteringAfterOpenIsReportedAndHarmsNobody(t *testing.T) {
	for _, late := range []func(*member){
		func(m *member) { m.Register(Part{Name: "late", Start: func(*Call) error { return errGaveUp }}) },
		func(m *member) { m.Every("late", 0, abandon).Kick() },
	} {
		m := found(t)
		late(m)
		is(t, m.Do(t.Context(), abandon), errGaveUp)
		ok(t, m.Do(t.Context(), m.count))
		err := m.Close()
		is(t, err, ErrInvalid)
		says(t, err, `"late"`)
		m.expect(t, "salvage start salvage start reap stop detach")
	}
}

func TestReserveRefusesOtherMemory(t *testing.T) {
	m, other := found(t), found(t)
	is(t, m.Reserve(other.bulk), ErrInvalid)
	is(t, m.Reserve(make([]byte, 8)), ErrInvalid)
}

// In a directory like /dev/shm, only its owner may remove a file.
func TestAnotherUsersRegionInAStickyDirectoryIsEmptied(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can start processes as other users")
	}
	t.Parallel()
	for _, crashed := range []bool{false, true} {
		dir, regionDir := t.TempDir(), t.TempDir()
		ok(t, errors.Join(os.Chmod(filepath.Dir(dir), 0o755), os.Chown(dir, 0, nobody), os.Chmod(dir, 0o770),
			os.Chmod(regionDir, fs.ModeSticky|0o777)))
		owner, guest := startPuppet(t, dir, regionDir, "open"), startPuppet(t, dir, regionDir)
		regions, err := filepath.Glob(filepath.Join(regionDir, "*"))
		if ok(t, err); crashed {
			owner.Kill()
		}
		guest.ask("open-unprivileged", "ok")
		if !crashed {
			owner.ask("close", "ok")
		}
		guest.ask("close", "ok")
		info, err := os.Stat(regions[0])
		ok(t, err)
		equal(t, "the size of the owner's region", info.Size(), 0)
		startPuppet(t, dir, regionDir, "open-unprivileged", "count 1", "close")
		equal(t, "regions", regionsIn(t, regionDir), 1)
	}
}
