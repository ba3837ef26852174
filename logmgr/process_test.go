package logmgr_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

var patient = logmgr.Options{GroupCommit: logmgr.GroupCommit{MaxDelay: time.Hour}}

const floodRecords = 300

func floodBody(writer string, i int) string {
	return fmt.Sprintf("%s %d %s", writer, i, strings.Repeat(writer, i*37%16000))
}

var writerRole = proctest.Register("writer", func(args []string) error {
	j, err := openJournal(args[0], patient)
	for err == nil {
		proctest.Say("ready")
		verb, body, _ := strings.Cut(<-proctest.Orders(), " ")
		err = j.try(func(c *procmgr.Call) (err error) {
			switch verb {
			case "append":
				_, err = j.Append(c, nil, noteType, []byte(body), logmgr.NoUndo)
			case "commit":
				_, err = j.Commit(c, nil, markType, []byte(body))
			case "flood":
				for i := 0; i < floodRecords && err == nil; i++ {
					_, err = j.Append(c, nil, noteType, []byte(floodBody(body, i)), logmgr.NoUndo)
				}
			}
			return err
		})
	}
	return err
})

func startWriters(t *testing.T, dir string, n int) (writers []*proctest.Child) {
	for range n {
		writers = append(writers, proctest.Start(t, writerRole, dir))
	}
	for _, w := range writers {
		w.Expect("ready")
	}
	return writers
}

// A hookedFS is the real file system, with a call before each sync of a file that
// it opens. Unlike a simulated disk, other processes can share it.
type hookedFS struct {
	vfs.OS
	beforeSync func()
}

type hookedFile struct {
	vfs.File
	beforeSync func()
}

func (h hookedFS) Open(path string, writable bool) (vfs.File, error) {
	f, err := h.OS.Open(path, writable)
	return hookedFile{f, h.beforeSync}, err
}

func (f hookedFile) Sync() error { f.beforeSync(); return f.File.Sync() }

func TestProcessesShareSyncs(t *testing.T) {
	dir := t.TempDir()
	var armed atomic.Bool
	var j *journal
	var writers []*proctest.Child
	order := func() {
		for _, w := range writers {
			w.Send("commit")
		}
	}
	t.Cleanup(vfs.Mount(dir, hookedFS{beforeSync: func() {
		if armed.Swap(false) {
			order()
			proctest.Await(t, "the first group", func() bool { return j.Arrivals() == 3 })
		}
	}}))
	j = open(t, dir, patient)
	writers = startWriters(t, dir, 3)
	armed.Store(true)
	check(t, j.force(j.note(nil, "held")))

	const rounds = 10
	for round := range rounds {
		if round > 0 {
			order()
		}
		for _, w := range writers {
			w.Expect("ready")
		}
	}
	if s := j.stats(); s.Commits != 3*rounds || s.Syncs != 1+rounds {
		t.Errorf("%+v after %d rounds of three commits", s, rounds)
	}
}

func TestUnsyncedRecordsSurviveTheDeathOfAllProcesses(t *testing.T) {
	dir := t.TempDir()
	var want []string
	for life := range 2 {
		writers := startWriters(t, dir, 2)
		for i, w := range writers {
			want = append(want, fmt.Sprint(life, i))
			w.Send("append " + want[len(want)-1])
			w.Expect("ready")
		}
		for _, w := range writers {
			w.Kill()
		}
	}
	wantList(t, open(t, dir, patient).scan(0), want...)
}

func TestReaderFollowsProcessesThatLapTheRing(t *testing.T) {
	dir := t.TempDir()
	j := open(t, dir, logmgr.Options{SegmentSize: 1 << 20})
	writers := startWriters(t, dir, 3)
	for i, w := range writers {
		w.Send(fmt.Sprint("flood ", i))
	}
	next, reader, from := map[string]int{}, j.NewReader(), logmgr.LSN(0)
	proctest.Await(t, "all records", func() bool {
		j.do(func(c *procmgr.Call) error {
			return reader.Scan(c, from, j.End(c), func(r *logmgr.Record) error {
				writer := string(r.Body[:1])
				if string(r.Body) != floodBody(writer, next[writer]) {
					return fmt.Errorf("got %.20q, want record %d", r.Body, next[writer])
				}
				next[writer]++
				from = r.End()
				return nil
			})
		})
		return next["0"]+next["1"]+next["2"] == 3*floodRecords
	})
	for _, w := range writers {
		w.Expect("ready")
	}
}
