package accesstest

import (
	"flag"
	"slices"
	"testing"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
)

var (
	seedFlag    = flag.Uint64("seed", 0, "the seed of the workloads; zero takes a random one")
	recordsFlag = flag.Int("records", 400, "how many keys each check uses")
)

func TestBuiltInMethodsConform(t *testing.T) {
	for name, m := range map[string]access.Method{
		"btree": libtp.BTree(), "hash": libtp.Hash(), "variable recno": libtp.Recno(0), "fixed recno": libtp.Recno(200),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			Run(t, m, Options{Seed: *seedFlag, Records: *recordsFlag})
		})
	}
}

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

func TestFlawedMethodsFail(t *testing.T) {
	tree := sound{libtp.BTree()}
	for name, flawed := range map[string]struct {
		access.Method
		check string
	}{
		"skips leaves":      {skipsLeaves{tree}, "Snapshot"},
		"cannot step back":  {cannotStepBack{tree}, "Concurrency"},
		"leaks pages":       {leaksPages{tree}, "Rollback"},
		"trusts the hint":   {trustsNear{tree}, "Model"},
		"refuses long keys": {refusesLongKeys{tree}, "LongestKeys"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := checks[slices.IndexFunc(checks, func(c check) bool { return c.name == flawed.check })]
			opts := Options{Seed: 1, Records: 200}
			if err := c.on(t.Context(), t.TempDir(), tree, opts); err != nil {
				t.Fatalf("without the flaw: %v", err)
			}
			err := c.on(t.Context(), t.TempDir(), flawed.Method, opts)
			if t.Log(err); err == nil {
				t.Errorf("it passes %s", c.name)
			}
		})
	}
}
