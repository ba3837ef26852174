package isolation

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libtp/libtp"
)

// An anomaly is a schedule, and the outcome of it that must not come about. The names
// are Adya's and Bailis's, as the Hermitage catalogue collects them.
//
// A step is a transaction's number and one of: r and a row to read it, w and a row and a
// value to write it, s to scan all rows, c to commit, a to roll back. At first row x and
// row y hold 0, and the rows p and q between them do not exist.
type anomaly struct {
	name     string
	schedule string
	happened func(txs []*actor, final string) bool
	// skew says that it is allowed if a transaction is at the Snapshot level.
	skew bool
}

func bothCommit(txs []*actor, _ string) bool { return txs[0].committed && txs[1].committed }

var anomalies = []anomaly{
	{name: "G0", schedule: "0wx1 1wx2 1wy2 0wy1 0c 1c",
		happened: func(_ []*actor, final string) bool { return final != "11" && final != "22" }},
	{name: "G1a", schedule: "0wx1 0wp1 1rx 1s 0a 1s 1c",
		happened: func(txs []*actor, _ string) bool { return strings.Contains(txs[1].seen, "1") }},
	{name: "G1b", schedule: "0wx1 1rx 0wx2 0c 1rx 1c",
		happened: func(txs []*actor, _ string) bool { return strings.Contains(txs[1].seen, "1") }},
	{name: "G1c", schedule: "0wx1 1wy2 0ry 1rx 0c 1c",
		happened: func(txs []*actor, _ string) bool { return txs[0].seen == "2" && txs[1].seen == "1" }},
	{name: "OTV", schedule: "0wx1 0wy1 1wx2 0c 2rx 1wy2 2ry 1c 2ry 2rx 2c",
		happened: func(txs []*actor, _ string) bool { return !txs[2].sawOnly("0000", "1111", "2222") }},
	{name: "PMP", schedule: "0s 1wp1 1c 0s 0c",
		happened: func(txs []*actor, _ string) bool { return !txs[0].sawOnly("0000") }},
	{name: "P4", schedule: "0rx 1rx 0wx1 1wx2 0c 1c", happened: bothCommit},
	{name: "G-single", schedule: "0rx 1rx 1ry 1wx1 1wy1 1c 0ry 0c",
		happened: func(txs []*actor, _ string) bool { return !txs[0].sawOnly("00") }},
	{name: "G-single-write", schedule: "0rx 1wx1 1wy1 1c 0wy2 0c",
		happened: func(txs []*actor, final string) bool { return txs[0].seen == "0" && final == "12" }},
	{name: "G2-item", schedule: "0rx 0ry 1rx 1ry 0wx1 1wy2 0c 1c", happened: bothCommit, skew: true},
	{name: "G2", schedule: "0s 1s 0wp1 1wq2 0c 1c", happened: bothCommit, skew: true},
}

var rowOffsets = map[byte]uint64{'x': 1, 'p': 2, 'q': 3, 'y': 4}

const rowsPerPlay = 10

// An actor runs one transaction's steps in order, each as soon as it can.
type actor struct {
	rows
	tx      *libtp.Tx
	base    uint64
	steps   chan string
	pending atomic.Int32

	seen      string // all values read, run together
	committed bool
	err       error
}

func (a *actor) sawOnly(allowed ...string) bool {
	return slices.ContainsFunc(allowed, func(s string) bool { return a.seen == s || a.err != nil && strings.HasPrefix(s, a.seen) })
}

func (a *actor) run() {
	for step := range a.steps {
		if a.err == nil {
			if a.err = a.do(step); a.err != nil {
				_ = a.tx.Rollback() // the step's error says more
			}
		}
		a.pending.Add(-1)
	}
}

func (a *actor) do(step string) error {
	switch step[0] {
	case 'r':
		value, err := a.get(a.tx, a.base+rowOffsets[step[1]])
		a.seen += value
		return err
	case 'w':
		return a.put(a.tx, a.base+rowOffsets[step[1]], step[2:])
	case 's':
		found, err := a.scan(a.tx, a.base, a.base+rowsPerPlay)
		for n := range uint64(rowsPerPlay) {
			a.seen += found[a.base+n]
		}
		return err
	case 'c':
		err := a.tx.Commit()
		a.committed = err == nil
		return err
	}
	return a.tx.Rollback()
}

// play gives out the steps in order, each once the one before has finished or waits for
// a lock. Each transaction has an Env of its own, and begins with its first step.
func (a anomaly) play(stages []*rig, cast []kind, base uint64) (txs []*actor, final string) {
	r := stages[0]
	r.store(state{base + rowOffsets['x']: "0", base + rowOffsets['y']: "0"})
	steps := strings.Fields(a.schedule)
	var running sync.WaitGroup
	for i := range cast {
		txs = append(txs, &actor{rows: stages[i].rows, base: base, steps: make(chan string, len(steps))})
		running.Go(txs[i].run)
	}
	for _, step := range steps {
		i, waits := step[0]-'0', r.stats().Locks.Waits
		tx := txs[i]
		if tx.tx == nil {
			tx.tx = stages[i].begin(cast[i].option)
		}
		queued := tx.pending.Add(1) > 1
		tx.steps <- step[1:]
		r.await(step, func() bool { return queued || tx.pending.Load() == 0 || r.stats().Locks.Waits > waits })
	}
	for _, tx := range txs {
		close(tx.steps)
	}
	running.Wait()
	after := actor{rows: r.rows, tx: r.begin(libtp.ReadOnly()), base: base}
	r.ok(after.do("s"))
	r.ok(after.do("c"))
	return txs, after.seen
}

// casts returns every way to give each transaction a kind that it can have.
func (a anomaly) casts() [][]kind {
	casts := [][]kind{nil}
	for tx := 0; strings.Contains(" "+a.schedule, fmt.Sprintf(" %d", tx)); tx++ {
		kinds := allKinds
		if strings.Contains(a.schedule, fmt.Sprintf("%dw", tx)) {
			kinds = levels
		}
		var longer [][]kind
		for _, cast := range casts {
			for _, k := range kinds {
				longer = append(longer, append(slices.Clone(cast), k))
			}
		}
		casts = longer
	}
	return casts
}

func TestAnomaliesArePreventedButForSnapshotsWriteSkew(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r := newRig(t, m)
		stages, base := []*rig{r, r.another(), r.another()}, uint64(0)
		for _, a := range anomalies {
			for _, cast := range a.casts() {
				base += rowsPerPlay
				txs, final := a.play(stages, cast, base)
				if flaw := a.judge(cast, txs, final); flaw != "" {
					t.Errorf("%s %s; the table ends as %q", a.name, flaw, final)
					for i, tx := range txs {
						t.Logf("  %d, %s: read %q, committed %t, error %v", i, cast[i].name, tx.seen, tx.committed, tx.err)
					}
				}
			}
		}
	})
}

func (a anomaly) judge(cast []kind, txs []*actor, final string) (flaw string) {
	for i, tx := range txs {
		if tx.err != nil && (!libtp.IsRetryable(tx.err) || cast[i] == readOnly) {
			return "ended with an error that it should not have"
		}
	}
	switch happened := a.happened(txs, final); {
	case !slices.ContainsFunc(txs, func(tx *actor) bool { return tx.committed }):
		return "let nobody commit"
	case happened && (!a.skew || !slices.Contains(cast, snapshot)):
		return "happened"
	case !happened && a.skew && cast[0] == snapshot && cast[1] == snapshot:
		return "aborted a transaction without a conflict of writes"
	}
	return ""
}
