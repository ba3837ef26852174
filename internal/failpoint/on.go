//go:build failpoints

package failpoint

import (
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
)

type trap struct {
	name    Name
	left    atomic.Int64
	signal  syscall.Signal
	resumed chan os.Signal
}

var armed atomic.Pointer[trap]

// Arm makes the process send itself the signal the nth time from now that it
// reaches the named place.
func Arm(name Name, nth int, sig syscall.Signal) {
	t := &trap{name: name, signal: sig, resumed: make(chan os.Signal, 1)}
	signal.Notify(t.resumed, syscall.SIGCONT)
	t.left.Store(int64(nth))
	armed.Store(t)
}

// Hit marks a place where a test may kill or stop the process.
func Hit(name Name) {
	t := armed.Load()
	if t == nil || t.name != name || t.left.Add(-1) != 0 {
		return
	}
	if err := syscall.Kill(os.Getpid(), t.signal); err != nil {
		panic(err)
	}
	<-t.resumed // another thread may take the signal, and this one must not run on
}
