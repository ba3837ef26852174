package features

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/simdisk"
)

const (
	catalogFile = "data.00000001"
	firstFile   = "data.00000002"
	pageSize    = bufmgr.PageSize
)

// A wreck is an environment that is to be damaged, so it is not verified.
type wreck struct {
	*site
	want map[string][]pair
}

// newWreck is closed, and has a table of each of the given kinds.
func newWreck(t *testing.T, kinds ...kind) *wreck {
	t.Helper()
	w := &wreck{newBareSite(t), map[string][]pair{}}
	w.reopen()
	for _, k := range kinds {
		w.filled(k, 500)
		w.want[k.name] = w.contents(k.name)
	}
	must(t, w.Close())
	return w
}

func (w *wreck) reopen() {
	w.t.Helper()
	env, err := libtp.Open(w.dir, options())
	must(w.t, err)
	w.t.Cleanup(func() { _ = env.Close() }) // which may meet the damage
	w.Env = env
}

// crash returns what a power cut would leave.
func (w *wreck) crash() *wreck {
	disk := w.disk.Crash(0, simdisk.DropAll)
	return &wreck{&site{t: w.t, disk: disk, dir: disk.MountTemp(w.t)}, w.want}
}

func (w *wreck) read(file string) []byte {
	w.t.Helper()
	data, err := w.disk.ReadFile(file)
	must(w.t, err)
	return data
}

func (w *wreck) damage(file string, no int) {
	w.t.Helper()
	must(w.t, w.disk.FlipBit(file, int64(no*pageSize+20)*8))
}

func (w *wreck) page(file string, no int) *access.Page {
	return (*access.Page)(w.read(file)[no*pageSize:][:pageSize])
}

func (w *wreck) blankPages(file string) (n int) {
	for page := range slices.Chunk(w.read(file), pageSize) {
		if [pageSize]byte(page) == [pageSize]byte{} {
			n++
		}
	}
	return n
}

// someLeaf returns a leaf of the first table that has records, and the keys of those.
func (w *wreck) someLeaf() (no int, keys [][]byte) {
	for no = int(access.Root) + 3; w.page(firstFile, no).Kind() != access.Leaf || w.page(firstFile, no).Len() == 0; {
		no++
	}
	p := w.page(firstFile, no)
	for i := range p.Len() {
		keys = append(keys, p.Key(i))
	}
	return no, keys
}

// without returns a table's records, but for those with some stored keys.
func (w *wreck) without(k kind, stored [][]byte) []pair {
	return slices.DeleteFunc(slices.Clone(w.want[k.name]), func(p pair) bool {
		return slices.ContainsFunc(stored, func(key []byte) bool {
			if _, scattered := k.method.(access.Scattered); scattered {
				key = key[access.HashSize:]
			}
			return bytes.HasPrefix(key, []byte(p.key))
		})
	})
}

// salvage checks that the report counts what is there.
func (w *wreck) salvage() (*site, *libtp.SalvageReport) {
	w.t.Helper()
	to := newBareSite(w.t)
	report, err := libtp.Salvage(w.t.Context(), w.dir, to.dir, options())
	must(w.t, err)
	w.t.Logf("%+v", *report)
	if i := slices.IndexFunc(to.disk.Files(), func(name string) bool { return strings.Contains(name, "/") }); i >= 0 {
		w.t.Errorf("%s is left behind", to.disk.Files()[i])
	}
	saved := to.open()
	saved.view(func(tx *libtp.Tx) error {
		names, err := tx.Tables()
		for _, name := range names {
			if told, has := reported(w.t, report, name).Records, len(saved.contents(name)); told != int64(has) {
				w.t.Errorf("table %q has %d records, and the report says %d", name, has, told)
			}
		}
		return err
	})
	return saved, report
}

func reported(t *testing.T, report *libtp.SalvageReport, name string) access.SalvagedTable {
	t.Helper()
	i := slices.IndexFunc(report.Tables, func(s access.SalvagedTable) bool { return s.Name == name })
	if i < 0 {
		t.Fatalf("the report has nothing on %q", name)
	}
	return report.Tables[i]
}

func (w *wreck) wantAllIn(saved *site) {
	w.t.Helper()
	for name, want := range w.want {
		same(w.t, saved.contents(name), want)
	}
}

func TestDamagedLeafCostsOnlyItsOwnRecords(t *testing.T) {
	eachKind(t, kinds, func(t *testing.T, k kind) {
		bystander := kind{name: "bystander", method: libtp.BTree()}
		w := newWreck(t, k, bystander)
		no, lost := w.someLeaf()
		w.damage(firstFile, no)
		w.want[k.name] = w.without(k, lost)
		saved, report := w.salvage()
		w.wantAllIn(saved)
		if numbered(saved.table(k)) { // opening it checks its method and options
			report.Tables[0].Note = "" // which may warn about the numbers of the lost records
		}
		same(t, report.Tables, []access.SalvagedTable{
			{Name: k.name, Records: int64(500 - len(lost)), DamagedPages: 1}, {Name: bystander.name, Records: 500},
		})
	})
}

func TestUnreadableLeafCostsOnlyItsOwnRecords(t *testing.T) {
	t.Parallel()
	w := newWreck(t, btree)
	no, lost := w.someLeaf()
	at := int64(no * pageSize)
	w.disk.Inject(simdisk.Fault{Failure: simdisk.IOError, Lasting: true, Match: func(op simdisk.Op) bool {
		return op.Kind == simdisk.Read && op.Path == firstFile && op.Offset <= at && at < op.Offset+op.Length
	}})
	saved, report := w.salvage()
	same(t, saved.contents(btree.name), w.without(btree, lost))
	same(t, []int64{reported(t, report, btree.name).DamagedPages}, []int64{1})
}

func TestDamageAboveTheLeavesCostsNoRecord(t *testing.T) {
	eachKind(t, plainKinds, func(t *testing.T, k kind) {
		whole := newWreck(t, k)
		const header, meta, root = 0, 1, int(access.Root)
		for _, pages := range [][]int{{header}, {meta}, {root}, {header, meta, root}} {
			w := whole.crash()
			for _, no := range pages {
				w.damage(firstFile, no)
			}
			saved, report := w.salvage()
			w.wantAllIn(saved)
			doubtful := len(pages)
			if slices.Contains(pages, meta) {
				// Nothing else tells a page that was never used from one that has been wiped.
				doubtful += w.blankPages(firstFile)
			}
			if got := reported(t, report, k.name).DamagedPages; got > int64(doubtful) {
				t.Errorf("with pages %v damaged, the report counts %d", pages, got)
			}
		}
	})
}

func TestDamagedLargeValueCostsOnlyItsRecord(t *testing.T) {
	t.Parallel()
	w := newWreck(t, btree)
	w.reopen()
	table := w.table(btree)
	w.update(func(tx *libtp.Tx) error {
		return cmp.Or(table.Put(tx, key(7), large(7777)), table.Put(tx, key(8), large(8)))
	})
	want := slices.Delete(w.contents(btree.name), 7, 8)
	must(t, w.Close())
	w.damage(firstFile, bytes.Index(w.read(firstFile), value(7777))/pageSize)
	saved, report := w.salvage()
	same(t, saved.contents(btree.name), want)
	same(t, []int64{reported(t, report, btree.name).LostValues}, []int64{1})
}

func TestDamagedCatalogCostsOnlyTheNames(t *testing.T) {
	t.Parallel()
	w := newWreck(t, btree, recno)
	w.damage(catalogFile, int(access.Root))
	saved, report := w.salvage()
	same(t, saved.contents("salvaged-"+firstFile), w.want[btree.name])
	same(t, saved.contents("salvaged-data.00000003"), w.want[recno.name])
	if report.OpenError == "" || reported(t, report, "salvaged-"+firstFile).Note == "" {
		t.Error("the report does not say what is amiss")
	}
}

func TestLostOrDamagedFileOfTheEnginesCostsNoRecord(t *testing.T) {
	t.Parallel()
	whole := newWreck(t, btree, hash)
	for _, file := range whole.disk.Files() {
		if strings.HasPrefix(file, "data.") {
			continue
		}
		for how, spoil := range map[string]func(*wreck) error{
			"lost":   func(w *wreck) error { return w.disk.DeleteFile(file) },
			"zeroed": func(w *wreck) error { return w.disk.WriteFile(file, make([]byte, len(w.read(file)))) },
		} {
			t.Run(file+" "+how, func(t *testing.T) {
				w := (&wreck{&site{t: t, disk: whole.disk}, whole.want}).crash()
				must(t, spoil(w))
				saved, _ := w.salvage()
				w.wantAllIn(saved)
			})
		}
	}
}

func TestLostTableFileCostsOnlyThatTable(t *testing.T) {
	t.Parallel()
	w := newWreck(t, btree, hash)
	must(t, w.disk.DeleteFile(firstFile))
	w.want[btree.name] = nil
	saved, report := w.salvage()
	if w.wantAllIn(saved); reported(t, report, btree.name).DamagedPages == 0 {
		t.Error("the report does not say that the table is lost")
	}
}

// crashInMidWork leaves a commit that is only in the log, and pages with what is not committed.
func crashInMidWork(t *testing.T) *wreck {
	t.Helper()
	w := newWreck(t, btree)
	w.reopen()
	table, unfinished := w.table(btree), envtest.Begin(t, w.Env)
	must(t, errors.Join(table.Delete(unfinished, key(0)), table.Put(unfinished, key(900), nil), w.Checkpoint(t.Context())))
	for i := range 3 {
		w.update(func(tx *libtp.Tx) error { return table.Put(tx, key(600+i), value(600+i)) })
	}
	w.want[btree.name] = w.contents(btree.name)
	return w.crash()
}

func TestSalvageAfterACrashHasJustWhatWasCommitted(t *testing.T) {
	t.Parallel()
	for _, lost := range []string{"", "libtp.control"} {
		w := crashInMidWork(t)
		if lost != "" {
			must(t, w.disk.DeleteFile(lost))
		}
		saved, report := w.salvage()
		if w.wantAllIn(saved); report.WithoutLog || (report.OpenError == "") != (lost == "") {
			t.Errorf("with %q lost, the report is %+v", lost, report)
		}
	}
}

func TestSalvageSaysWhenADamagedLogMayHaveCostCommits(t *testing.T) {
	t.Parallel()
	w := crashInMidWork(t)
	for _, file := range w.disk.Files() {
		if at := bytes.Index(w.read(file), value(600)); at >= 0 && strings.HasPrefix(file, "log.") {
			must(t, w.disk.FlipBit(file, int64(at)*8))
		}
	}
	saved, report := w.salvage()
	got := saved.contents(btree.name)
	for _, p := range w.want[btree.name][1:500] {
		if !slices.Contains(got, p) {
			t.Fatalf("%v is lost, and was in no way in doubt", p)
		}
	}
	if !report.WithoutLog || report.OpenError == "" {
		t.Errorf("a commit is lost, and the report is %+v", report)
	}
}

func TestSalvageKeepsSequencesAndNumbersAndNamesTheIndexes(t *testing.T) {
	t.Parallel()
	w := newWreck(t, recno)
	w.reopen()
	table := w.table(recno)
	w.index(table, words)
	w.update(func(tx *libtp.Tx) error { return cmp.Or(table.Delete(tx, key(499)), tx.SetPosition("feed", 41)) })
	saved, report := w.salvage()
	if len(report.Tables) != 1 || !strings.Contains(report.Tables[0].Note, `"words"`) {
		t.Errorf("the report is %+v", report)
	}
	table = saved.table(recno)
	saved.update(func(tx *libtp.Tx) error {
		number, err := table.Append(tx, nil)
		same(t, []uint64{number}, []uint64{501})
		return err
	}, libtp.InOrder("feed", 42))
}

// A salvage that goes page by page must not miss the records that a split moves meanwhile.
func TestSalvageOfATableInUseHasAllOfOneSnapshot(t *testing.T) {
	t.Parallel()
	w := newWreck(t, btree)
	no, lost := w.someLeaf()
	w.damage(firstFile, no)
	w.reopen()
	table := w.table(btree)
	split := func(tx *libtp.Tx) (err error) {
		for i := 480; i < 500 && err == nil; i++ {
			err = table.Put(tx, key(i), make([]byte, 2000))
		}
		return err
	}
	// The damaged page is read by key, and then again in its turn among the pages.
	var reads atomic.Int32
	var writer sync.WaitGroup
	defer writer.Wait()
	w.disk.Observe(func(op simdisk.Op) {
		if op.Kind != simdisk.Read || op.Path != firstFile || op.Offset != int64(no*pageSize) || reads.Add(1) != 2 {
			return
		}
		ctx, ended := context.WithCancel(t.Context())
		writer.Go(func() {
			defer ended()
			if err := w.Update(t.Context(), split); err != nil {
				t.Error(err)
			}
		})
		_, _ = w.awaitWaiter(ctx) // the writer may end, or be made to wait
	})
	saved, _ := w.salvage()
	if reads.Load() < 2 {
		t.Fatal("the writer has not run")
	}
	same(t, saved.contents(btree.name), w.without(btree, lost))
}

func TestSalvageRefusesAMissingSourceAndAnOccupiedTarget(t *testing.T) {
	t.Parallel()
	w, empty := newWreck(t, btree), newBareSite(t)
	_, err := libtp.Salvage(t.Context(), empty.dir, newBareSite(t).dir, options())
	wantError(t, err, libtp.ErrNotFound)
	same(t, empty.disk.Files(), nil)
	_, err = libtp.Salvage(t.Context(), w.dir, w.dir, options())
	wantError(t, err, libtp.ErrExists)
	w.wantAllIn(w.open())
}
