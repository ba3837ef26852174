package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
)

var statCommand = command{
	name:    "stat",
	usage:   "DIR [TABLE]",
	summary: "Print the environment's figures, or a table's",
	details: "Counts are those of all processes, since the first of them opened the environment. The figures of a\n" +
		"table and its indexes come from reading all their pages.",
	examples: []string{"libtp stat ./db", "libtp stat ./db fruit --json", "libtp stat ./db --watch --interval 5s"},
	define: func(flags *pflag.FlagSet) action {
		s := new(statter)
		flags.BoolVarP(&s.watch, "watch", "w", false, "print again and again, with rates, until Ctrl-C")
		flags.DurationVar(&s.interval, "interval", time.Second, "the `time` between the reports of --watch")
		flags.IntVar(&s.count, "count", 0, "end --watch after this `number` of reports")
		s.json, s.opener = jsonFlag(flags), envFlags(flags, toRead)
		return func(ctx context.Context, std streams, args []string) error {
			if s.interval <= 0 || s.count < 0 {
				return usagef("--interval and --count must be positive")
			}
			s.watch = s.watch || flags.Changed("interval") || s.count > 0
			return s.opener.with(ctx, args[0], func(env *libtp.Env) error { return s.run(ctx, std, env, args[1:]) })
		}
	},
}

type statter struct {
	watch    bool
	interval time.Duration
	count    int
	json     *bool
	opener   *opener
}

// A figure is a number with its name in JSON. Those that only rise have a rate.
type figure struct {
	name  string
	value int64
	rises bool
}

type figureGroup struct {
	name    string
	figures []figure
}

// A sample is all the figures at one time.
type sample struct {
	at     time.Time
	groups []figureGroup
}

func (s *statter) run(ctx context.Context, std streams, env *libtp.Env, table []string) error {
	ticker := time.NewTicker(s.interval)
	defer ticker.Stop()
	var previous sample
	for reports := 1; ; reports++ {
		current, err := takeSample(ctx, env, table)
		switch {
		case err != nil && s.watch && ctx.Err() != nil:
			return nil
		case err != nil:
			return err
		case *s.json:
			err = current.printJSON(std.out)
		case s.watch && std.outTerminal:
			const clearScreen = "\x1b[H\x1b[2J"
			err = current.print(std.out, clearScreen+current.at.Format(time.TimeOnly)+"\n", previous)
		case s.watch:
			err = current.print(std.out, current.at.Format(time.RFC3339)+"\n", previous)
		default:
			err = current.print(std.out, "", previous)
		}
		if previous = current; err != nil || !s.watch || reports == s.count {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

func takeSample(ctx context.Context, env *libtp.Env, table []string) (sample, error) {
	if len(table) == 0 {
		stats, err := env.Stats(ctx)
		return sample{time.Now(), envFigures(stats)}, err
	}
	var groups []figureGroup
	err := env.View(ctx, func(tx *libtp.Tx) error {
		t, err := tx.OpenTable(table[0])
		if err != nil {
			return err
		}
		groups = nil
		return eachFile(tx, t, func(name string, stats libtp.TableStats) { groups = append(groups, tableFigures(name, stats)) })
	})
	return sample{time.Now(), groups}, err
}

func level[N int | int64](name string, n N) figure { return figure{name, int64(n), false} }

func tally(name string, n uint64) figure { return figure{name, int64(n), true} }

func envFigures(s libtp.Stats) []figureGroup {
	return []figureGroup{
		{"cache", []figure{
			level("frames", s.Cache.Frames), level("frames_used", s.Cache.FramesUsed), level("frames_dirty", s.Cache.FramesDirty),
			tally("reads", s.Cache.Reads), tally("writes", s.Cache.Writes), tally("evictions", s.Cache.Evictions),
		}},
		{"log", []figure{tally("commits", s.Log.Commits), tally("syncs", s.Log.Syncs), tally("bytes", s.Log.Bytes)}},
		{"locks", []figure{
			tally("waits", s.Locks.Waits), tally("deadlocks", s.Locks.Deadlocks),
			tally("timeouts", s.Locks.Timeouts), tally("escalations", s.Locks.Escalations),
		}},
		{"transactions", []figure{
			level("writers", s.Transactions.Writers), level("snapshots", s.Transactions.Snapshots),
			level("prepared", s.Transactions.Prepared), level("paused", s.Transactions.Paused),
		}},
		{"recovery", []figure{
			tally("checkpoints", s.Recovery.Checkpoints), tally("rebuilds", s.Recovery.Rebuilds),
			level("redo_bytes", s.Recovery.RedoBytes), level("held_bytes", s.Recovery.HeldBytes),
		}},
	}
}

func tableFigures(name string, s libtp.TableStats) figureGroup {
	return figureGroup{name, []figure{
		level("records", s.Records), level("ghosts", s.Ghosts), level("key_bytes", s.KeyBytes), level("value_bytes", s.ValueBytes),
		level("file_bytes", s.FileBytes), level("unused_bytes", s.UnusedBytes), level("leaf_pages", s.LeafPages),
		level("internal_pages", s.InternalPages), level("overflow_pages", s.OverflowPages), level("free_pages", s.FreePages),
		level("height", s.Height),
	}}
}

func (s sample) printJSON(w io.Writer) error {
	groups := map[string]map[string]int64{}
	for _, g := range s.groups {
		groups[g.name] = map[string]int64{}
		for _, f := range g.figures {
			groups[g.name][f.name] = f.value
		}
	}
	return printJSON(w, groups)
}

func (s sample) print(w io.Writer, heading string, previous sample) error {
	var b strings.Builder
	b.WriteString(heading)
	for i, g := range s.groups {
		fmt.Fprintln(&b, readable(g.name))
		for j, f := range g.figures {
			fmt.Fprintf(&b, "  %-15s %14d", strings.ReplaceAll(f.name, "_", " "), f.value)
			if f.rises && previous.groups != nil {
				rise := max(f.value-previous.groups[i].figures[j].value, 0)
				fmt.Fprintf(&b, " %12.0f/s", float64(rise)/s.at.Sub(previous.at).Seconds())
			}
			b.WriteByte('\n')
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}
