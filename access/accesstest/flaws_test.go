package accesstest

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/simdisk"
)

// A sound method is a B-tree under another name. Each of those below adds one flaw.
type sound struct{ access.Method }

func (sound) Name() string { return "flawed" }

type skipsLeaves struct{ sound }

func (m skipsLeaves) Next(f *access.File, key []byte, leaf access.View) (access.View, error) {
	next, err := m.sound.Next(f, key, leaf)
	if err != nil || next.No() == 0 || next.No()%4 != 0 {
		return next, err
	}
	return m.sound.Next(f, key, next)
}

type cannotStepBack struct{ sound }

func (m cannotStepBack) Before(f *access.File, key []byte) (access.View, error) {
	if len(key) > 0 {
		return access.View{}, nil
	}
	return m.sound.Before(f, key)
}

type leaksPages struct{ sound }

func (leaksPages) Tidy(f *access.File, _ []byte) error {
	return f.Change(func(a *access.Action) error {
		_, _, err := a.New(access.Raw, 0)
		return err
	})
}

type trustsNear struct{ sound }

func (m trustsNear) Find(f *access.File, key []byte, near access.View) (access.View, error) {
	if near.Valid() && near.Page().Free() > access.Capacity/2 {
		return near, nil
	}
	return m.sound.Find(f, key, near)
}

type refusesLongKeys struct{ sound }

func (m refusesLongKeys) MakeRoom(f *access.File, key []byte, size int) error {
	if len(key) > access.MaxKeySize {
		return libtp.ErrTooLarge
	}
	return m.sound.MakeRoom(f, key, size)
}

// misnamesGaps scans correctly, since a scan steps on from a key that is there. It sends
// an insert at a leaf's end to another gap than the one that the scan has locked.
type misnamesGaps struct{ sound }

func (m misnamesGaps) Next(f *access.File, key []byte, leaf access.View) (access.View, error) {
	middle := append(bytes.Repeat([]byte("prefix"), 50), 100) // of the workload's keys
	if _, found := leaf.Page().Search(key); found || leaf.Page().Link() == 0 || bytes.Compare(leaf.Page().Fence(), middle) > 0 {
		return m.sound.Next(f, key, leaf)
	}
	return m.Find(f, middle, access.View{})
}

// writesUnlogged counts its splits twice, on a page of its own, and verifies that the
// counts agree. It writes one through a view, so that the log does not have it.
type writesUnlogged struct{ sound }

const tallyPage = access.Root + 1

func (m writesUnlogged) Init(a *access.Action) error {
	if err := m.sound.Init(a); err != nil {
		return err
	}
	_, _, err := a.New(access.Raw, 0)
	return err
}

func (m writesUnlogged) MakeRoom(f *access.File, key []byte, size int) error {
	root, err := f.Root()
	if err != nil {
		return err
	}
	view, err := f.Follow(root, tallyPage)
	if err != nil {
		return err
	}
	if err := f.Change(func(a *access.Action) error {
		tally, err := a.Edit(view)
		if err == nil {
			tally.SetLink(tally.Link() + 1)
			tally.SetAux(tally.Aux() + 1)
			view.Page().SetAux(tally.Aux())
		}
		return err
	}); err != nil {
		return err
	}
	return m.sound.MakeRoom(f, key, size)
}

func (m writesUnlogged) Verify(f *access.File, visit func(access.View) error) error {
	view, err := f.Inspect(tallyPage)
	if err == nil {
		err = visit(view)
	}
	if err != nil {
		return err
	}
	if uint64(view.Page().Link()) != view.Page().Aux() {
		return f.Corrupt(view, "its counts differ")
	}
	return m.sound.Verify(f, visit)
}

var small = Options{Seed: 1, Records: 200}

func TestFlawedMethodsFail(t *testing.T) {
	tree := sound{libtp.BTree()}
	for name, flawed := range map[string]struct {
		access.Method
		check string
		says  string // where only one part of the check should notice
	}{
		"skips leaves":      {skipsLeaves{tree}, "Snapshot", ""},
		"cannot step back":  {cannotStepBack{tree}, "Concurrency", ""},
		"leaks pages":       {leaksPages{tree}, "Rollback", "neither in use nor free"},
		"trusts the hint":   {trustsNear{tree}, "Model", ""},
		"refuses long keys": {refusesLongKeys{tree}, "LongestKeys", ""},
		"misnames gaps":     {misnamesGaps{tree}, "Phantoms", "has met a phantom"},
		"writes unlogged":   {writesUnlogged{tree}, "Crash", "after a power cut"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := checks[slices.IndexFunc(checks, func(c check) bool { return c.name == flawed.check })]
			if err := c.on(t.Context(), t.TempDir(), tree, small); err != nil {
				t.Fatalf("without the flaw: %v", err)
			}
			err := c.on(t.Context(), t.TempDir(), flawed.Method, small)
			if t.Log(err); err == nil || !strings.Contains(err.Error(), flawed.says) {
				t.Errorf("it does not fail %s with %q", c.name, flawed.says)
			}
		})
	}
}

func TestACrashThatLosesACommitFails(t *testing.T) {
	lost := check{run: func(r *rig) error {
		return r.on(simdisk.New(), func() error { return r.goOnFrom([]model{{"committed": "and lost"}}) })
	}}
	err := lost.on(t.Context(), t.TempDir(), libtp.BTree(), small)
	if err == nil || !strings.Contains(err.Error(), "no state that was committed") {
		t.Errorf("got %v", err)
	}
}
