//go:build race

package procmgr

import (
	"sync"

	"github.com/libtp/libtp/internal/shm"
)

// A raceOrder shows the race detector, which does not see mapped memory, the
// order that the gate and the latches impose. Without it, a part's Go variables
// that they guard would be reported. Its mutexes are taken and released at once.
type raceOrder struct {
	gate    sync.RWMutex
	latches [channels]sync.Mutex
}

// pass orders a call with exclude, and not with other calls.
func (o *raceOrder) pass() {
	o.gate.RLock()
	defer o.gate.RUnlock()
}

// exclude marks a moment at which the gate is empty.
func (o *raceOrder) exclude() {
	o.gate.Lock()
	defer o.gate.Unlock()
}

// handOver orders the holders of a latch.
func (o *raceOrder) handOver(region []byte, l *Latch) {
	mu := &o.latches[channelOf(shm.OffsetOf(region, l))]
	mu.Lock()
	defer mu.Unlock()
}
