package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/libtp/libtp"
)

// everyKind has a table of each kind, as dump writes them but for the order of a hash.
const everyKind = `{"table":"bytes é","type":"btree"}
{"table":"bytes é","key":"","value":""}
{"table":"bytes é","key":" =a\\b ","value_base64":"AP8NCg=="}
{"table":"dense","type":"recno"}
{"table":"dense","key":1,"value":"one"}
{"table":"dense","key":2,"value":"two"}
{"table":"dups","type":"btree","duplicates":"unsorted"}
{"table":"dups","key":"k","value":"z"}
{"table":"dups","key":"k","value":"a"}
{"table":"dups","key":"k","value":"z"}
{"table":"empty","type":"btree"}
{"table":"fixed","type":"recno","length":4,"pad":"0x2e"}
{"table":"fixed","key":1,"value":"ab.."}
{"table":"hash","type":"hash","duplicates":"sorted"}
{"table":"hash","key":"j","value":"c"}
{"table":"hash","key":"k","value":"a"}
{"table":"hash","key":"k","value":"b"}
{"table":"holes","type":"recno"}
{"table":"holes","key":2,"value":""}
{"table":"holes","key":12,"value":"twelve"}
`

func wantEveryKind(t *testing.T, dir string) {
	t.Helper()
	got, want := strings.Split(succeed(t, "", "dump", dir, "--json"), "\n"), strings.Split(everyKind, "\n")
	if first := slices.IndexFunc(got, func(line string) bool { return strings.Contains(line, `"hash","key"`) }); first >= 0 {
		slices.Sort(got[first:min(first+3, len(got))])
	}
	if !slices.Equal(got, want) {
		t.Errorf("the environment holds\n%s", strings.Join(got, "\n"))
	}
}

func TestEveryKindOfTableSurvivesEveryFormat(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	succeed(t, everyKind, "load", dir)
	for _, name := range []string{"all.dump", "all.tsv"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			file, copied := filepath.Join(t.TempDir(), name), t.TempDir()
			succeed(t, "", "dump", dir, "-o", file)
			succeed(t, "", "load", copied, file)
			wantEveryKind(t, copied)
		})
	}
	wantEveryKind(t, dir)
	wantOutput(t, "one\ntwo\n", "dump", dir, "dense", "-T")
	wantOutput(t, "key,value\n'hex:,\n\"' =a\\b \",'hex:00ff0d0a\n", "dump", dir, "bytes é", "--format", "csv")
	wantFailure(t, tool(t, "", "dump", dir, "-T"), exitUsage, "say which")
	if r := tool(t, "", "dump", dir, "holes", "-T"); !strings.Contains(r.err, "renumber") {
		t.Errorf("gaps are lost with the message %q", r.err)
	}
}

// berkeley runs one of Berkeley DB's tools, which only CI is sure to have.
func berkeley(t *testing.T, input, program string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") != "true" {
		t.Skipf("%s is not installed: it is in Debian's db5.3-util", program)
	}
	var messages strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &messages
	out, err := cmd.Output()
	if err != nil || messages.Len() > 0 {
		t.Fatalf("%s %q: %v: %s\nits input:\n%s", program, args, err, &messages, input)
	}
	return string(out)
}

func TestBerkeleyDBLoadsOurDumpsAndWeLoadItsOwn(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	succeed(t, everyKind, "load", dir)
	for format, dumpFlags := range map[string]string{"bytevalue": "-k", "print": "-kp"} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			file, back := filepath.Join(t.TempDir(), "x.db"), t.TempDir()
			berkeley(t, succeed(t, "", "dump", dir, "--format", format), "db5.3_load", file)
			succeed(t, berkeley(t, "", "db5.3_dump", dumpFlags, file), "load", back)
			wantEveryKind(t, back)
		})
	}
	t.Run("pads", func(t *testing.T) {
		padded, _ := liveEnv(t, nil)
		for _, pad := range []string{"0x00", "0xfe", " ", "="} {
			succeed(t, "", "put", padded, pad+"pad", "1", "a", "-t", "recno", "--length", "2", "--pad", pad)
		}
		file := filepath.Join(t.TempDir(), "x.db")
		berkeley(t, succeed(t, "", "dump", padded), "db5.3_load", file)
		dumped := berkeley(t, "", "db5.3_dump", file)
		for _, record := range []string{" 6100\n", " 61fe\n", " 6120\n", " 613d\n"} {
			if !strings.Contains(dumped, record) {
				t.Errorf("%q is not in\n%s", record, dumped)
			}
		}
	})
	t.Run("text", func(t *testing.T) {
		file, text := filepath.Join(t.TempDir(), "x.db"), succeed(t, "", "dump", dir, "bytes é", "-T")
		berkeley(t, text, "db5.3_load", "-T", "-t", "btree", file)
		back, _ := liveEnv(t, nil)
		succeed(t, berkeley(t, "", "db5.3_dump", file), "load", back)
		wantOutput(t, text, "dump", back, defaultTable, "-T")
	})
}

func TestALoadThatFailsChangesNothing(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	succeed(t, "", "put", dir, "old", "k", "v")
	before := succeed(t, "", "dump", dir)
	const good = `{"table":"old","key":"new","value":""}` + "\n"
	for rest, message := range map[string]string{
		`{"table":"old","key":"k","value":""}`:                                                  `line 2: the key "k" is in table "old" already: give --overwrite`,
		`{"key":1,"value":1}` + "\n" + `{"key":1,"value":2}`:                                    `line 3: the key "1" is repeated`,
		`{"type":"recno","length":1}` + "\n" + `{"value":"ab"}`:                                 "line 3: too large",
		`{"type":"recno"}` + "\n" + `{"key":0,"value":""}`:                                      `line 3: "0" is not a record number`,
		`{"table":"old","type":"recno"}`:                                                        "line 2: the file has a table that is",
		`{"table":"old","value":""}`:                                                            "line 2: the record has no key",
		`{"table":"old","key":"` + strings.Repeat("k", 3000) + `","value":1}`:                   "line 2: too large",
		`{"table":"old","ke`:                                                                    "line 2: the line is not",
		`{"type":"hash","duplicates":"sorted"}` + strings.Repeat("\n"+`{"key":1,"value":1}`, 2): "line 4: table \"main\" has the key",
	} {
		wantFailure(t, tool(t, good+rest, "load", dir), exitFailed, message)
	}
	wantFailure(t, tool(t, everyKind, "load", dir, "--table", "one"), exitUsage, "several tables")
	wantOutput(t, before, "dump", dir)
}

func TestFlagsOfLoadChooseWhatBecomesOfTheRows(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	const file = "Key;Value\r\nk;\x80\r\nk;caf\xe9\r\n"
	wantFailure(t, tool(t, file, "load", dir), exitFailed, "line 2")
	report := succeed(t, file, "load", dir, "--encoding", "cp1252", "--overwrite", "--json")
	if report != `[{"table":"main","records":2,"created":true}]`+"\n" {
		t.Errorf("the report is %s", report)
	}
	wantOutput(t, "k\tcafé\n", "scan", dir, defaultTable)
	succeed(t, file, "load", dir, "--encoding", "windows-1252", "--duplicates", "unsorted", "--table", "all")
	succeed(t, succeed(t, "", "dump", dir, "all"), "load", dir, "--table", "renamed")
	wantOutput(t, "k\t€\nk\tcafé\n", "scan", dir, "renamed")
}

func TestRowsOutOfOrderKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	long := strings.Repeat("x", 20_000) // which takes the sorter to its scratch file
	file := "key,value\nm,3\nc," + long + "\nz,1\nm,1\nc,2\nm,2\n"
	wantFailure(t, tool(t, file, "load", dir), exitFailed, `line 6: the key "c" is repeated`)
	wantFailure(t, tool(t, "key,value\nb,1\na,1\nb,1\n", "load", dir, "--duplicates", "sorted"), exitFailed, "line 4: table")
	wantFailure(t, tool(t, file+strings.Repeat("a", 70_000)+",2\n", "load", dir, "--overwrite"), exitFailed, "line 8: too large")
	wantOutput(t, "", "tables", dir)
	succeed(t, file, "load", dir, "--overwrite", "--table", "last")
	wantOutput(t, "c\t2\nm\t2\nz\t1\n", "scan", dir, "last")
	succeed(t, file, "load", dir, "--duplicates", "unsorted", "--table", "all")
	wantOutput(t, "c\t"+long+"\nc\t2\nm\t3\nm\t1\nm\t2\nz\t1\n", "scan", dir, "all")
	succeed(t, "table,key,value\none,b,1\ntwo,b,2\none,a,3\ntwo,a,4\n", "load", dir)
	wantOutput(t, "a\t3\nb\t1\n", "scan", dir, "one")
	wantOutput(t, "a\t4\nb\t2\n", "scan", dir, "two")
}

func TestShuffledRowsFillTheirPagesAsSortedOnesDo(t *testing.T) {
	t.Parallel()
	const rows = 10_000
	dir, env := liveEnv(t, nil)
	leaves := func(name string, stride int) (pages int64) {
		var file strings.Builder
		for i := range rows {
			fmt.Fprintf(&file, "%08d\n%0100d\n", i*stride%rows, 0)
		}
		succeed(t, file.String(), "load", dir, "-T", "--table", name)
		check(t, env.View(t.Context(), func(tx *libtp.Tx) error {
			table, err := tx.OpenTable(name)
			check(t, err)
			stats, err := table.Stats(tx)
			if pages = stats.LeafPages; stats.Records != rows {
				t.Errorf("%s has %d records", name, stats.Records)
			}
			return err
		}))
		return pages
	}
	if sorted, shuffled := leaves("sorted", 1), leaves("shuffled", 6181); shuffled > sorted*21/20 {
		t.Errorf("shuffled rows take %d leaves, and sorted ones %d", shuffled, sorted)
	}
}

func TestALoadIntoAnUnprotectedEnvironmentMustBeAskedFor(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, &libtp.Options{Unprotected: true})
	wantFailure(t, tool(t, everyKind, "load", dir), exitUsage, "--unprotected")
	succeed(t, everyKind, "load", dir, "--unprotected")
	wantEveryKind(t, dir)
	wantFailure(t, tool(t, "a\nb\nc\n", "load", dir, "-T", "--unprotected"), exitFailed, "stays")
}

func TestAnInterruptedLoadRollsBackWhileItsInputIsSilent(t *testing.T) {
	t.Parallel()
	dir, _ := liveEnv(t, nil)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	in, feed := io.Pipe()
	defer func() { check(t, feed.Close()) }()
	ended := make(chan result)
	go func() { ended <- invoke(ctx, streams{in: in}, "load", dir, "-T") }()
	// A write returns when it has been read, which is after the last has been stored.
	for _, rows := range []string{"aa\n1\n", "b\n2\n", "c\n3\n"} {
		_, err := io.WriteString(feed, rows)
		check(t, err)
	}
	succeed(t, "", "put", dir, "other", "k", "v")
	interrupt()
	wantFailure(t, <-ended, exitInterrupted, "rolled back")
	wantOutput(t, "other\n", "tables", dir)
}

// awaitWaiter returns once some transaction waits for a lock.
func awaitWaiter(t *testing.T, env *libtp.Env) {
	for t.Context().Err() == nil {
		locks, err := env.Locks(t.Context())
		check(t, err)
		for _, l := range locks {
			if l.Wanted != "" {
				return
			}
		}
		runtime.Gosched()
	}
}

func TestALoadFromAFileBeginsAgainAfterADeadlock(t *testing.T) {
	t.Parallel()
	dir, env := liveEnv(t, nil)
	file := filepath.Join(t.TempDir(), "rows.csv")
	check(t, os.WriteFile(file, []byte("key,value\na,loaded\nb,loaded\n"), 0o600))
	table, err := env.Table(t.Context(), defaultTable, libtp.BTree())
	check(t, err)
	older, err := env.Begin(t.Context())
	check(t, err)
	check(t, table.Put(older, []byte("b"), nil))
	ended := make(chan result)
	go func() { ended <- tool(t, "", "load", dir, file, "--overwrite", "--lock-timeout", "1m") }()
	awaitWaiter(t, env)
	if locks := succeed(t, "", "locks", dir, "--json"); !strings.Contains(locks, `"wanted":"X","waits_for":[`) {
		t.Errorf("the locks are %s", locks)
	}
	check(t, table.Put(older, []byte("a"), nil))
	check(t, older.Commit())
	wantFailure(t, <-ended, exitDone, "loaded 2 records")
	wantOutput(t, "a\tloaded\nb\tloaded\n", "scan", dir, defaultTable)
}

func TestALoadAllocatesNothingForARow(t *testing.T) {
	const rows = 20_000
	dir, _ := liveEnv(t, nil)
	var file strings.Builder
	for i := range rows {
		fmt.Fprintf(&file, "%08d\nvalue\n", i+1)
	}
	for _, kind := range []string{"btree", "hash", "recno"} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		succeed(t, file.String(), "load", dir, "-T", "-t", kind, "--table", kind)
		runtime.ReadMemStats(&after)
		if n := after.Mallocs - before.Mallocs; n > rows/2 {
			t.Errorf("%s: %d allocations for %d rows", kind, n, rows)
		}
	}
}
