package isolation

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/proctest"
	"github.com/libtp/libtp/internal/seeds"
)

// reshape returns changes that fill, empty or rewrite a stretch of rows, and so split and
// merge pages.
func reshape(rng *rand.Rand, round, maxSize int) state {
	changes, from, emptying := state{}, 1+rng.Uint64N(200), rng.IntN(3) == 0
	for n := from; n < from+100; n++ {
		size := 20 + rng.IntN(smallValue-20)
		if rng.IntN(8) == 0 {
			size = 20 + rng.IntN(maxSize-20)
		}
		if changes[n] = absent; !emptying {
			changes[n] = padded(fmt.Sprint(round, "/", n), size)
		}
	}
	return changes
}

// Snapshots of overlapping lives are each compared with a model, while another Env
// reshapes the table, and checkpoints purge and trim behind the oldest.
func TestSnapshotsHoldWhileTheTableIsReshaped(t *testing.T) {
	type held struct {
		tx   *libtp.Tx
		want state
	}
	eachMethod(t, func(t *testing.T, m method) {
		for _, size := range []int{smallValue, largeValue} {
			r := openRig(t, t.TempDir(), options(), m.holding(size))
			writer, rng, model := r.another(), rand.New(rand.NewPCG(seeds.Pick(t), 0)), state{}
			var open []held
			for round := range max(scaled(18), 12) {
				changes, tx := reshape(rng, round, size), writer.begin(levels[round%len(levels)].option)
				r.ok(writer.write(tx, changes))
				open = append(open, held{r.begin(allKinds[1+rng.IntN(3)].option), maps.Clone(model)})
				if rng.IntN(5) == 0 {
					r.ok(tx.Rollback())
				} else {
					r.ok(tx.Commit())
					model.apply(changes)
				}
				if round%3 == 0 {
					writer.checkpoint()
				}
				if len(open) > 4 {
					r.sees(open[0].tx, open[0].want)
					r.ok(open[0].tx.Commit())
					open = open[1:]
				}
			}
			for _, s := range open {
				r.sees(s.tx, s.want)
			}
			r.holds(model)
		}
	})
}

func TestSnapshotTakesNoLocksAndLogsNothing(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r, before := newRig(t, m), state{1: "a", 2: "b", 4: "d"}
		r.store(before)
		writer := r.begin()
		r.ok(r.write(writer, state{1: "A", 2: absent, 3: "C"}))
		r.ok(r.env.Sync(t.Context()))
		quiet := r.stats()

		reader := r.begin(libtp.ReadOnly())
		r.sees(reader, before)
		r.fails(r.put(reader, 1, "no"), libtp.ErrReadOnly)
		r.ok(r.env.View(t.Context(), func(tx *libtp.Tx) error { r.sees(tx, before); return nil }))
		r.ok(r.env.Sync(t.Context()))
		if now := r.stats(); now.Log.Bytes != quiet.Log.Bytes {
			t.Errorf("reading logged %d bytes", now.Log.Bytes-quiet.Log.Bytes)
		}

		r.ok(r.write(writer, state{4: absent, 5: "E"}))
		r.ok(writer.DropTable(tableName))
		r.sees(reader, before)
		r.ok(writer.Commit())
		r.sees(reader, before)
		if waits := r.stats().Locks.Waits; waits != 0 {
			t.Errorf("%d waits for locks", waits)
		}
	})
}

func TestSnapshotKeepsDroppedAndRenamedTables(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r := newRig(t, m)
		r.store(state{1: "old"})
		spare := r.newTable("spare")
		r.update(func(tx *libtp.Tx) error { return spare.put(tx, 1, "new") })
		files, _ := r.files("data.")
		reader := r.begin(libtp.ReadOnly())

		other := r.another()
		other.update(func(tx *libtp.Tx) error {
			return errors.Join(tx.DropTable(tableName), tx.RenameTable("spare", tableName))
		})
		other.checkpoint()

		names, err := reader.Tables()
		if r.ok(err); !slices.Equal(names, []string{tableName, "spare"}) {
			t.Errorf("the snapshot has the tables %q", names)
		}
		r.sees(reader, state{1: "old"})
		r.table, err = reader.OpenTable(tableName)
		r.ok(err)
		r.sees(reader, state{1: "old"})
		r.another().holds(state{1: "new"})

		r.ok(reader.Commit())
		r.await("the dropped table's file to go", func() bool {
			r.checkpoint()
			left, _ := r.files("data.")
			return left == files-1
		})
	})
}

const accounts = 100

// The counter writes each number to two rows that are pages apart, and then says it.
var counter = proctest.Register("counter", func(args []string) error {
	opts := options()
	opts.NoSync = args[1] == "nosync"
	env, r, err := join(args[0], opts, tableName)
	if err != nil {
		return err
	}
	row, err := strconv.ParseUint(args[2], 10, 64)
	for n := 1; err == nil; n++ {
		value := padded(strconv.Itoa(n), smallValue)
		err = env.Update(background, func(tx *libtp.Tx) error {
			return r.write(tx, state{row: value, row + accounts: value})
		}, levels[n%len(levels)].option)
		if err == nil && n%4 == 0 {
			proctest.Say(strconv.Itoa(n))
			<-proctest.Orders()
		}
	}
	return err
})

func TestSnapshotHasAllThatDurableAndNoSyncProcessesAcknowledged(t *testing.T) {
	eachMethod(t, func(t *testing.T, m method) {
		r, filler := newRig(t, m), state{}
		for n := range uint64(2 * accounts) {
			filler[n+1] = padded("0", smallValue)
		}
		r.store(filler)
		var children []*proctest.Child
		for i, mode := range []string{"durable", "nosync"} {
			children = append(children, proctest.Start(t, counter, r.dir, mode, fmt.Sprint(i+1)))
		}
		for round := range scaled(72) {
			row, child := uint64(round%2+1), children[round%2]
			said, _ := child.Next()
			acknowledged, err := strconv.Atoi(said)
			r.ok(err)
			child.Send("go on")
			r.ok(r.env.View(t.Context(), func(tx *libtp.Tx) error {
				found, err := r.scan(tx, 0, 1<<63)
				seen, _ := strconv.Atoi(strings.TrimSpace(found[row]))
				if seen < acknowledged || found[1] != found[1+accounts] || found[2] != found[2+accounts] {
					t.Errorf("after %d was acknowledged in row %d, a snapshot has %.5q", acknowledged, row,
						[]string{found[1], found[1+accounts], found[2], found[2+accounts]})
				}
				return err
			}))
		}
	})
}

// A reader that never ends and readers that overlap must both let the log go.
func TestLogStaysBoundedUnderReaders(t *testing.T) {
	const volume, retention, rowCount = 256 << 10, 1 << 20, 100
	eachMethod(t, func(t *testing.T, m method) {
		opts := options()
		opts.CheckpointVolume, opts.LogRetention = volume, retention
		r := openRig(t, t.TempDir(), opts, m.holding(1000))
		version := func(round int) state {
			s := state{}
			for n := range uint64(rowCount) {
				s[n+1] = strings.Repeat(string(rune('a'+round%26)), 1000)
			}
			return s
		}
		r.store(version(0))
		endless, writing := r.begin(libtp.ReadOnly()), r.begin(optimistic.option)
		r.ok(r.put(writing, 1, "late"))
		previous := r.begin(libtp.ReadOnly())
		for round := 1; r.stats().Log.Bytes < 10*retention; round++ {
			r.store(version(round))
			next := r.begin(libtp.ReadOnly())
			if round%4 == 0 {
				r.checkpoint()
				if _, size := r.files("log."); size > 4*retention {
					t.Fatalf("the log takes %d bytes", size)
				}
			}
			r.sees(previous, version(round-1))
			r.ok(previous.Commit())
			previous = next
		}
		_, err := r.scan(endless, 0, rowCount)
		r.fails(err, libtp.ErrSnapshotTooOld)
		r.fails(endless.Commit(), libtp.ErrSnapshotTooOld)
		r.fails(writing.Commit(), libtp.ErrSnapshotTooOld)
	})
}

func TestWritesGoOnInsideALongScan(t *testing.T) {
	eachKind(t, levels, func(r *rig, k kind) {
		before := state{}
		for n := range uint64(100) {
			before[2*n+1] = padded("old", smallValue)
		}
		r.store(before)
		var seen uint64
		r.ok(r.env.View(r.Context(), func(reader *libtp.Tx) error {
			for _, value := range r.table.All(reader) {
				if text(value) != before[1] {
					r.Fatalf("the scan saw %.5q", value)
				}
				seen++
				r.update(func(tx *libtp.Tx) error {
					return r.write(tx, state{2 * seen: padded("new", smallValue), 2*seen + 1: absent})
				}, k.option)
			}
			return nil
		}))
		if seen != uint64(len(before)) {
			r.Errorf("the scan saw %d rows of %d", seen, len(before))
		}
	})
}
