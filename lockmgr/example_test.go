package lockmgr_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/procmgr"
)

// Two owners share a program's own data. Any process that opens the same
// directory takes part in the same locks.
func Example() {
	dir, err := os.MkdirTemp("", "locks")
	if err != nil {
		log.Fatal(err)
	}
	region := procmgr.New(dir, procmgr.Options{})
	locks := lockmgr.New(region, lockmgr.Options{})
	if err := region.Open(); err != nil {
		log.Fatal(err)
	}

	const documents lockmgr.Space = 1
	err = region.Do(context.Background(), func(c *procmgr.Call) error {
		editor, err := locks.NewOwner(c)
		if err != nil {
			return err
		}
		defer editor.Free(c)
		archiver, err := locks.NewOwner(c)
		if err != nil {
			return err
		}
		defer archiver.Free(c)

		if err := editor.Lock(c, lockmgr.Item(documents, 0, []byte("report")), lockmgr.X); err != nil {
			return err
		}
		for _, held := range editor.Locks(c) {
			fmt.Println(held.Mode, "on", held.Name)
		}
		for range 2 {
			ok, err := archiver.TryLock(c, lockmgr.Whole(documents), lockmgr.S)
			if err != nil {
				return err
			}
			fmt.Println("may read all documents:", ok)
			editor.UnlockAll(c)
		}
		return nil
	})
	if err := errors.Join(err, region.Close(), os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
	// Output:
	// IX on space 1
	// X on space 1, kind 0, key "report"
	// may read all documents: false
	// may read all documents: true
}
