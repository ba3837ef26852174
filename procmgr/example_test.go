package procmgr_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"unsafe"

	"github.com/libtp/libtp/procmgr"
)

// A mailbox lives in shared memory, so it holds no Go pointer.
type mailbox struct {
	latch  procmgr.Latch
	filled procmgr.Signal
	number uint64
}

func openMailbox(dir string) (*procmgr.Region, *mailbox) {
	var box *mailbox
	region := procmgr.New(dir, procmgr.Options{})
	region.Register(procmgr.Part{
		Name:   "mailbox",
		Sizes:  procmgr.Sizes{State: int64(unsafe.Sizeof(*box))},
		Attach: func(m procmgr.Memory) { box = (*mailbox)(unsafe.Pointer(&m.State[0])) },
	})
	if err := region.Open(); err != nil {
		log.Fatal(err)
	}
	return region, box
}

// Two openings of one directory pass a number through shared memory. They could
// as well be in two processes.
func Example() {
	dir, err := os.MkdirTemp("", "mailbox")
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	sender, outbox := openMailbox(dir)
	receiver, inbox := openMailbox(dir)

	sent := make(chan error)
	go func() {
		sent <- sender.Do(ctx, func(c *procmgr.Call) error {
			outbox.latch.Lock(c)
			outbox.number = 42
			outbox.latch.Unlock(c)
			outbox.filled.Wake(c)
			return nil
		})
	}()

	var number uint64
	err = receiver.Do(ctx, func(c *procmgr.Call) error {
		return inbox.filled.Wait(c, 0, func() bool {
			inbox.latch.Lock(c)
			number = inbox.number
			inbox.latch.Unlock(c)
			return number != 0
		})
	})
	fmt.Println(number)

	if err := errors.Join(err, <-sent, sender.Close(), receiver.Close(), os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
	// Output: 42
}
