package isolation

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/proctest"
)

const (
	// window is how many rows are in play at a time. The parent moves it along, so that
	// there are always rows to insert and to delete.
	window        = 32
	historyValue  = 900 // so that the window spans several pages
	clientsEach   = 3
	receiptsTable = "receipts"
)

// mortal rows exist at first, and may be deleted. The others may be inserted.
func mortal(row uint64) bool { return row%3 == 0 }

// An attempt is one random transaction of a history.
type attempt struct {
	event
	rows
	receipts rows
	tx       *libtp.Tx
	rng      *rand.Rand
	front    uint64
}

var (
	readingSteps = []func(*attempt, uint64) error{
		(*attempt).read,
		func(a *attempt, row uint64) error { return a.readRange(row, a.scan) },
		func(a *attempt, row uint64) error { return a.readRange(row, a.scanBack) },
	}
	writingSteps = append([]func(*attempt, uint64) error{
		(*attempt).change, (*attempt).change, (*attempt).changeAndUndo, (*attempt).litter,
	}, readingSteps...)
)

func (a *attempt) observe(row uint64, value string) error {
	version := strings.TrimSpace(value)
	want, known := a.Writes[row]
	if !known {
		want, known = a.Reads[row]
	}
	if !known {
		a.Reads[row] = version
	} else if version != want {
		return fmt.Errorf("%s (%s) found row %d as %q and then as %q", a.ID, a.Kind, row, want, version)
	}
	return nil
}

func (a *attempt) read(row uint64) error {
	value, err := a.get(a.tx, row)
	if err != nil {
		return err
	}
	return a.observe(row, value)
}

// readRange counts as a read of every row in the range, found or not, so a phantom
// makes a dependency like any other.
func (a *attempt) readRange(from uint64, scan func(*libtp.Tx, uint64, uint64) (state, error)) error {
	to := from + 1 + a.rng.Uint64N(8)
	found, err := scan(a.tx, from, to)
	for row := from; row < to && err == nil; row++ {
		err = a.observe(row, found[row])
	}
	return err
}

func (a *attempt) change(row uint64) error {
	if _, written := a.Writes[row]; written {
		return nil
	}
	switch err := a.read(row); {
	case err != nil || mortal(row) && a.Reads[row] == missing:
		return err
	case mortal(row) && a.rng.IntN(2) == 0:
		a.Writes[row] = missing
		return a.put(a.tx, row, absent)
	}
	a.Writes[row] = a.ID
	return a.put(a.tx, row, padded(a.ID, 100+a.rng.IntN(historyValue-100)))
}

var errUndo = errors.New("undo this")

func (a *attempt) changeAndUndo(row uint64) error {
	err := a.tx.Nested(func(tx *libtp.Tx) error { return errors.Join(a.put(tx, row, "undone"), errUndo) })
	if !errors.Is(err, errUndo) {
		return err
	}
	return a.tx.Err()
}

// litter leaves enough garbage to keep purge right behind the transactions, where it
// meets their scans.
func (a *attempt) litter(uint64) (err error) {
	key := []byte("litter " + a.ID)
	for i := 0; i < 64 && err == nil; i++ {
		err = errors.Join(a.receipts.table.Put(a.tx, key, nil), a.receipts.table.Delete(a.tx, key))
	}
	return err
}

// run tells the parent what it has done before it commits. Should the process die then,
// the receipt shows whether it did.
func (a *attempt) run() error {
	steps := writingSteps
	if a.Kind == readOnly.name {
		steps = readingSteps
	}
	for range 2 + a.rng.IntN(4) {
		if err := steps[a.rng.IntN(len(steps))](a, a.front+a.rng.Uint64N(window)); err != nil {
			return err
		}
		runtime.Gosched()
	}
	if len(a.Writes) > 0 {
		if err := a.receipts.table.Put(a.tx, []byte(a.ID), nil); err != nil {
			return err
		}
	}
	line, err := json.Marshal(a.event)
	if err != nil {
		return err
	}
	proctest.Say("trying " + string(line))
	return a.tx.Commit()
}

type worker struct {
	env            *libtp.Env
	rows, receipts rows
	kinds          []string
	front          atomic.Uint64
}

// The arguments are the directory, the worker's number, the seed, the window's front and the kinds.
var historyWorker = proctest.Register("history", func(args []string) (err error) {
	var number, seed, front uint64
	if _, err := fmt.Sscan(strings.Join(args[1:4], " "), &number, &seed, &front); err != nil {
		return err
	}
	w, opts := worker{kinds: args[4:]}, options()
	w.front.Store(front)
	opts.NoSync = number%4 != 0
	if w.env, w.rows, err = join(args[0], opts, tableName); err != nil {
		return err
	}
	if w.receipts, err = openRows(w.env, receiptsTable); err != nil {
		return err
	}
	failure := make(chan error)
	for client := range uint64(clientsEach) {
		rng := rand.New(rand.NewPCG(seed, number*clientsEach+client))
		go func() { failure <- w.serve(fmt.Sprintf("%d.%d", number, client), rng) }()
	}
	for {
		select {
		case err := <-failure:
			proctest.Say("failed " + strconv.Quote(err.Error()))
			return err
		case order := <-proctest.Orders():
			if front, err = strconv.ParseUint(order, 10, 64); err != nil {
				return err
			}
			w.front.Store(front)
		}
	}
})

func (w *worker) serve(client string, rng *rand.Rand) error {
	for n, last := 0, ""; ; n++ {
		k := kindNamed(w.kinds[rng.IntN(len(w.kinds))])
		tx, err := w.env.Begin(background, k.option)
		if err != nil {
			return err
		}
		a := attempt{event{fmt.Sprintf("%s.%d", client, n), k.name, last, state{}, state{}}, w.rows, w.receipts, tx, rng, w.front.Load()}
		switch err := errors.Join(a.run(), tx.Rollback()); {
		case err == nil:
			proctest.Say("committed " + a.ID)
			last = a.ID
		case libtp.IsRetryable(err):
			proctest.Say("aborted " + a.ID)
		default:
			return err
		}
	}
}
