package logmgr_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
)

const (
	added = logmgr.FirstUserType + iota
	takenBack
	finished
)

// A guestList lives in memory, and the log is its only durable form.
type guestList struct {
	region *procmgr.Region
	log    *logmgr.Log
	names  map[string]bool
}

func openGuestList(dir string) (*guestList, error) {
	g := &guestList{region: procmgr.New(dir, procmgr.Options{}), names: map[string]bool{}}
	g.log = logmgr.New(g.region, logmgr.Options{})
	add := func(_ *procmgr.Call, r *logmgr.Record) error { g.names[string(r.Body)] = true; return nil }
	remove := func(_ *procmgr.Call, r *logmgr.Record) error { delete(g.names, string(r.Body)); return nil }
	undo := func(c *procmgr.Call, chain *logmgr.Chain, r *logmgr.Record) error {
		if _, err := g.log.Compensate(c, chain, r, takenBack, r.Body); err != nil {
			return err
		}
		return remove(c, r)
	}
	return g, errors.Join(
		g.log.Register(added, logmgr.Handler{Name: "added", Redo: add, Undo: undo}),
		g.log.Register(takenBack, logmgr.Handler{Name: "taken back", Redo: remove}),
		g.log.Register(finished, logmgr.Handler{Name: "finished"}),
		g.region.Open())
}

// invite adds two guests, thinks better of the second, and commits.
func (g *guestList) invite(c *procmgr.Call) error {
	var chain logmgr.Chain
	var savepoint logmgr.LSN
	for _, name := range []string{"Ada", "Bob"} {
		savepoint = chain.Last
		if _, err := g.log.Append(c, &chain, added, []byte(name), len(name)); err != nil {
			return err
		}
		g.names[name] = true
	}
	if err := g.log.Unroll(c, &chain, savepoint); err != nil {
		return err
	}
	_, err := g.log.Commit(c, &chain, finished, nil)
	return err
}

// A program logs its changes to a map, and a later run builds the map again.
// Packages txn and recovery add the rollback of chains that a crash left unfinished.
func Example() {
	dir, err := os.MkdirTemp("", "guests")
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	g, err := openGuestList(dir)
	if err != nil {
		log.Fatal(err)
	}
	if err := errors.Join(g.region.Do(ctx, g.invite), g.region.Close()); err != nil {
		log.Fatal(err)
	}

	if g, err = openGuestList(dir); err != nil {
		log.Fatal(err)
	}
	err = g.region.Do(ctx, func(c *procmgr.Call) error { return g.log.Roll(c, 0) })
	fmt.Println(g.names)
	if err := errors.Join(err, g.region.Close(), os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
	// Output: map[Ada:true]
}
