package server_test

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/command"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/resp"
	"github.com/libtp/libtp/server"
)

var scripts = map[string]string{
	"records": `
		tp.put t k "" => OK
		TP.INSERT t k v => -EXISTS
		TP.INSERT t l v => OK
		TP.GETFORUPDATE t l => v
		TP.DELETE t l => OK
		TP.GET t l => nil
		TP.GET missing k => -NOTFOUND
		TP.GET t => -INVALID
		GET k => -ERR
		TP.APPEND t v => -INVALID`,
	"tables": `
		TP.CREATE r RECNO 3 PAD 46 => OK
		TP.APPEND r a => 1
		TP.APPEND r abcd => -TOOLARGE
		TP.RENAME r s => OK
		TP.GET r @1 => -NOTFOUND
		TP.GET s @1 => a..
		TP.CREATE s => -EXISTS
		TP.CREATE x HASH BTREE => -INVALID
		TP.CREATE x RECNO => -INVALID
		TP.DROP t => OK
		TP.TABLES => [s]`,
	"scans": `
		TP.MINI PUT t a 1 PUT t ba 2 PUT t bb 3 PUT t c 4 => [1 1 1 1 1]
		TP.SCAN t LIMIT 4 => [nil [a 1 ba 2 bb 3 c 4]]
		TP.SCAN t FROM b TO c => [nil [ba 2 bb 3]]
		TP.SCAN t PREFIX b LIMIT 1 => [0:6262 [ba 2]]
		TP.SCAN t PREFIX b CURSOR 0:6262 => [nil [bb 3]]
		TP.SCAN t KEY b => [nil []]
		TP.SCAN t TO "" => [nil []]
		TP.SCAN t LIMIT 0 => -INVALID
		TP.SCAN t CURSOR x => -INVALID
		TP.SCAN t FROM => -INVALID
		TP.CREATE h HASH DUPLICATES => OK
		TP.MINI PUT h k 1 PUT h k 2 PUT h k 3 => [1 1 1 1]
		TP.DELETE h k 2 => OK
		TP.SCAN h KEY k => [nil [k 1 k 3]]
		TP.SCAN h FROM a => -INVALID`,
	"minitransactions": `
		TP.CREATE log RECNO 0 => OK
		TP.MINI ABSENT t k PUT t k v ADD t n 0 -5 APPEND log x READ t k => [1 1 1 -5 1 nil]
		TP.MINI EQUAL t k w PRESENT t k DELETE t k ADD t n 0 1 READ t k => [0 0 1 nil nil v]
		TP.MINI PUT t k w ADD t n 0 => -INVALID
		TP.MINI PUT t k w ADD t n 0 x => -INVALID
		TP.MINI PUT t k w SWAP t k => -INVALID
		TP.GET t k => v`,
	"a failed transaction runs no more": `
		TP.BEGIN => OK
		TP.PUT t a 1 => OK
		TP.INSERT t a 2 => -EXISTS
		TP.PUT t b 1 => -ABORTED
		TP.BEGIN => -ABORTED
		TP.MINI PUT t c 1 => -ABORTED
		TP.COMMIT => -EXISTS
		TP.COMMIT => -NOTX
		TP.SCAN t => [nil []]`,
	"nor does one that failed to begin": `
		TP.BEGIN SOMEHOW => -INVALID
		TP.PUT t a 1 => -ABORTED
		TP.ROLLBACK => OK
		TP.BEGIN LENIENT => OK
		TP.TYPO => -ERR
		TP.PUT t a 1 => -ABORTED
		TP.PREPARE x => -ERR
		MULTI => -ERR
		TP.PUT t a 1 => -ABORTED
		EXEC => -ERR
		TP.SCAN t => [nil []]`,
	"a lenient transaction outlives refusals": `
		TP.BEGIN OPTIMISTIC LENIENT => OK
		TP.PUT t a 1 => OK
		TP.INSERT t a 2 => -EXISTS
		TP.MINI PUT t b 1 ADD t c 9 1 => -INVALID
		TP.COMMIT => OK
		TP.BEGIN READONLY => OK
		TP.SCAN t => [nil [a 1]]
		TP.PUT t a 2 => -READONLY`,
	"two phases": `
		TP.BEGIN => OK
		TP.PUT t a 1 => OK
		TP.PREPARE one => OK
		TP.BEGIN SNAPSHOT => OK
		TP.PUT t b 1 => OK
		TP.PREPARE two => OK
		TP.BEGIN LENIENT => OK
		TP.PUT t c 1 => OK
		TP.PREPARE "" => -INVALID
		TP.PREPARED => [one two]
		TP.COMMITPREPARED one => OK
		TP.ROLLBACKPREPARED two => OK
		TP.COMMITPREPARED two => -NOTFOUND
		TP.SCAN t => [nil [a 1]]`,
	"greetings": `
		PING => PONG
		CLIENT SETINFO LIB-NAME x => OK
		SELECT 0 => OK
		SELECT 1 => -INVALID
		HELLO 4 => -INVALID
		AUTH x => -INVALID
		QUIT => OK`,
}

func TestScriptsGetTheirReplies(t *testing.T) {
	for name, script := range scripts {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			start(t, nil).dial().play(script)
		})
	}
}

func TestALoserIsToldToRetry(t *testing.T) {
	t.Parallel()
	f := start(t, nil)
	a, b := f.dial(), f.dial()
	a.play("TP.BEGIN => OK\nTP.PUT t x a => OK")
	b.play("TP.BEGIN LENIENT => OK\nTP.PUT t y b => OK")
	a.send("TP.PUT t y a\n")
	f.await("lock_waits_total 1")
	b.play("TP.PUT t x b => -DEADLOCK RETRY\nTP.PUT t z b => -ABORTED RETRY")
	a.expect("OK") // without waiting for the loser to roll back
	a.play("TP.COMMIT => OK")
	b.play("TP.COMMIT => -DEADLOCK RETRY\nTP.BEGIN OPTIMISTIC => OK\nTP.GET t x => a\nTP.PUT t z b => OK")
	a.play("TP.PUT t x again => OK")
	b.play("TP.COMMIT => -CONFLICT RETRY\nTP.GET t z => nil")
}

func TestPagesHoldEveryRecordOnce(t *testing.T) {
	t.Parallel()
	w := start(t, nil).dial()
	for i, kind := range []string{"BTREE", "HASH", "BTREE DUPLICATES", "HASH SORTEDDUPLICATES"} {
		w.play(fmt.Sprintf("TP.CREATE t%d %s => OK", i, kind))
		want, got := map[string]int{}, map[string]int{}
		for n := range 40 {
			key := strings.Repeat("k", n/(1+i/2*6))
			w.play(fmt.Sprintf("TP.PUT t%d %q %d => OK", i, key, n))
			want[fmt.Sprint(key, " ", n)]++
		}
		for more := ""; ; {
			w.send(fmt.Sprintf("TP.SCAN t%d LIMIT 1 %s\n", i, more))
			cursor, record, _ := strings.Cut(strings.Trim(w.reply(), "[]"), " [")
			if got[record]++; cursor == "nil" || got[record] > 1 {
				break
			}
			more = "CURSOR " + cursor
		}
		if !maps.Equal(got, want) {
			t.Errorf("%s: got %v", kind, got)
		}
	}
}

func TestAScanGoesOnAfterItsCursorsKeyIsDeleted(t *testing.T) {
	t.Parallel()
	w := start(t, nil).dial()
	w.play("TP.CREATE h HASH => OK\nTP.MINI PUT h a v PUT h b v PUT h c v => [1 1 1 1]")
	w.send("TP.SCAN h\n")
	all := strings.Fields(strings.TrimPrefix(w.reply(), "[nil ["))
	w.play(fmt.Sprintf("TP.DELETE h %s => OK\nTP.SCAN h CURSOR 0:%[1]x => [nil [%s v]]", all[2], all[4]))
}

func TestALinkedProgramWorksBesideTheServer(t *testing.T) {
	t.Parallel()
	f := start(t, nil)
	w := f.dial()
	w.play("TP.PUT t k old => OK")
	envtest.Update(t, f.env, func(tx *libtp.Tx) error { return tx.RenameTable("t", "u") })
	envtest.Table(t, f.env, "t", libtp.Hash())
	w.play("TP.GET t k => nil\nTP.GET u k => old")
}

func TestAReadOnlyServerRefusesEveryWrite(t *testing.T) {
	t.Parallel()
	w := start(t, &server.Options{ReadOnly: true}).dial()
	for _, write := range []string{
		"PUT t k v", "INSERT t k v", "DELETE t k", "APPEND t v", "GETFORUPDATE t k", "MINI ADD t k 0 1", "CREATE u", "DROP t",
		"RENAME t u", "COMMITPREPARED x", "ROLLBACKPREPARED x", "BEGIN LOCKING",
	} {
		w.play("TP." + write + " => -READONLY")
	}
	w.play("TP.ROLLBACK => OK\nTP.BEGIN => OK\nTP.MINI READ t k => [1 nil]\nTP.PREPARE x => -READONLY\nTP.TABLES => [t]")
}

func TestStatisticsAreInPrometheusFormat(t *testing.T) {
	t.Parallel()
	w := start(t, nil).dial()
	w.send("TP.STATS\n")
	text := w.reply()
	format := regexp.MustCompile(`^(# HELP libtp_\w+ .+\n# TYPE libtp_\w+ (gauge|counter)\nlibtp_\w+ \d+\n)+$`)
	if !format.MatchString(text) || !strings.Contains(text, "\nlibtp_server_requests_total 1\n") {
		t.Error(text)
	}
}

func manual(t *testing.T) string {
	text, err := os.ReadFile("../docs/server.md")
	must(t, err)
	return strings.ReplaceAll(string(text), `\|`, "|")
}

func TestTheManualHasEveryCommandAndCode(t *testing.T) {
	text := manual(t)
	var wanted []string
	for _, c := range command.All() {
		if strings.HasPrefix(c.Name, command.Prefix) && c.Name != "TP.MINI" {
			wanted = append(wanted, strings.TrimSpace(c.Name+" "+c.Usage)+"`")
		}
	}
	for _, code := range resp.Codes {
		wanted = append(wanted, code.Word)
	}
	for _, words := range wanted {
		if !strings.Contains(text, "`"+words) {
			t.Errorf("it lacks `%s", words)
		}
	}
}
