package bufmgr_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/procmgr"
)

// Two openings of one directory share a page, which one writes under its latch and
// the other reads without. They could as well be in two processes. Package
// recovery has an example in which pages are logged.
func Example() {
	dir, err := os.MkdirTemp("", "pages")
	if err != nil {
		log.Fatal(err)
	}
	open := func() (*procmgr.Region, *bufmgr.Cache) {
		region := procmgr.New(dir, procmgr.Options{})
		cache := bufmgr.New(region, bufmgr.Options{Size: 1 << 20})
		if err := region.Open(); err != nil {
			log.Fatal(err)
		}
		return region, cache
	}
	ctx, id := context.Background(), bufmgr.PageID{File: 1, Page: 1}

	writer, cache := open()
	err = writer.Do(ctx, func(c *procmgr.Call) error {
		if err := cache.CreateFile(c, id.File, id.Page+1); err != nil {
			return err
		}
		latched, err := cache.TryLatchBlank(c, id)
		if err != nil {
			return err
		}
		latched.Format()
		copy(latched.Page()[bufmgr.HeaderSize:], "hello")
		latched.MarkDirty(0)
		cache.Unlatch(c, latched)
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}

	var text string
	reader, cache := open()
	err = reader.Do(ctx, func(c *procmgr.Call) error {
		for {
			view, err := cache.Get(c, id)
			if err != nil {
				return err
			}
			// What was read counts only if the view is valid afterwards.
			if text = string(view.Page()[bufmgr.HeaderSize:][:5]); view.Valid() {
				return nil
			}
		}
	})
	fmt.Println(text)

	if err := errors.Join(err, writer.Close(), reader.Close(), os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
	// Output: hello
}
