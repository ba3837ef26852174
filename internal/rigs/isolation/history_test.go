package isolation

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
)

var commitsFlag = flag.Int("commits", 2200, "how many transactions commit in each random history")

const (
	workerCount    = 3
	commitsPerRow  = 2 // by which the window moves
	commitsPerKill = 500
)

// A history is what the workers have said, and the table before and after.
type history struct {
	*rig
	seed  uint64
	kinds []kind

	lines    chan string
	speakers sync.WaitGroup
	started  int

	tried          []event
	outcomes       map[string]bool
	acknowledged   int
	committed      []event
	initial, final state
}

func recordHistory(t *testing.T, m method, commits int, kinds ...kind) *history {
	opts := options()
	opts.CheckpointVolume, opts.LogSegmentSize = 1<<20, 1<<20
	h := &history{
		rig: openRig(t, t.TempDir(), opts, m.holding(historyValue)), seed: seeds.Pick(t), kinds: kinds,
		lines: make(chan string, 16), outcomes: map[string]bool{}, initial: state{},
	}
	receipts := envtest.Table(t, h.env, receiptsTable, libtp.BTree())
	for row := uint64(1); row <= uint64(commits/commitsPerRow+2*window); row++ {
		if mortal(row) {
			h.initial[row] = original
		}
	}
	h.store(h.initial)
	h.direct(commits)
	h.conclude(receipts)
	t.Logf("%d of %d commits succeeded in %d processes; %+v %+v", len(h.committed), len(h.tried), h.started, h.stats().Locks, h.stats().Recovery)
	return h
}

func (h *history) front() string { return fmt.Sprint(1 + h.acknowledged/commitsPerRow) }

func (h *history) startWorker() *proctest.Child {
	h.started++
	args := []string{h.dir, fmt.Sprint(h.started), fmt.Sprint(h.seed), h.front()}
	for _, k := range h.kinds {
		args = append(args, k.name)
	}
	child := proctest.Start(h.T, historyWorker, args...)
	h.speakers.Go(func() {
		for line, ok := child.Next(); ok; line, ok = child.Next() {
			h.lines <- line
		}
		h.lines <- "gone"
	})
	return child
}

// direct moves the window, and kills and replaces workers, until enough has committed.
func (h *history) direct(commits int) {
	rng := rand.New(rand.NewPCG(h.seed, 0))
	var workers [workerCount]*proctest.Child
	for i := range workers {
		workers[i] = h.startWorker()
	}
	for gone := 0; h.acknowledged < commits && !h.Failed(); {
		switch verb := h.hear(<-h.lines); {
		case verb == "gone":
			if gone++; gone > h.started-workerCount {
				h.Error("a worker died by itself")
			}
		case verb != "committed":
		case h.acknowledged%commitsPerKill == 0:
			victim := rng.IntN(workerCount)
			workers[victim].Kill()
			workers[victim] = h.startWorker()
		case h.acknowledged%8 == 0:
			for _, w := range workers {
				w.Send(h.front())
			}
		}
	}
	for _, w := range workers {
		w.Kill()
	}
	go func() {
		h.speakers.Wait()
		close(h.lines)
	}()
	for line := range h.lines {
		h.hear(line)
	}
}

func (h *history) hear(line string) (verb string) {
	verb, rest, _ := strings.Cut(line, " ")
	switch verb {
	case "trying":
		var e event
		h.ok(json.Unmarshal([]byte(rest), &e))
		h.tried = append(h.tried, e)
	case "committed":
		h.outcomes[rest] = true
		h.acknowledged++
	case "aborted":
		h.outcomes[rest] = false
	case "failed":
		h.Error(rest)
	}
	return verb
}

// conclude finds out what has committed. It reads under locks, and so after the dead
// workers' last transactions have been settled.
func (h *history) conclude(receipts *libtp.Table) {
	var receipted map[string]bool
	h.update(func(tx *libtp.Tx) (err error) {
		receipted = map[string]bool{}
		for id := range receipts.All(tx) {
			receipted[string(id)] = true
		}
		h.final, err = h.scan(tx, 0, 1<<63)
		return err
	})
	for row, value := range h.final {
		h.final[row] = strings.TrimSpace(value)
	}
	for _, e := range h.tried {
		told, known := h.outcomes[e.ID]
		if known && len(e.Writes) > 0 && told != receipted[e.ID] {
			h.Errorf("%s was told that it committed: %t; its receipt is there: %t", e.ID, told, !told)
		}
		if told || receipted[e.ID] {
			h.committed = append(h.committed, e)
		}
	}
}

func (h *history) cycle(allowSkew bool) string {
	g, err := dependencies(h.committed, h.initial, h.final, allowSkew)
	h.ok(err)
	return strings.Join(g.cycle(), "\n")
}

func TestHistoryOfAllKindsWithKillsHasNoForbiddenCycle(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		if cycle := recordHistory(t, m, scaled(*commitsFlag), allKinds...).cycle(true); cycle != "" {
			t.Errorf("a cycle:\n%s", cycle)
		}
	})
}

func TestHistoryAtSnapshotShowsWriteSkewAndNothingWorse(t *testing.T) {
	h := recordHistory(t, methods[0], 1000, snapshot)
	if cycle := h.cycle(true); cycle != "" {
		t.Errorf("a cycle that is no write skew:\n%s", cycle)
	}
	if h.cycle(false) == "" {
		t.Error("the checker found no write skew")
	}
}
