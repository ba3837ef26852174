//go:build !linux || portable

package procmgr

import (
	"sync/atomic"
	"time"
)

// platformLayout keeps builds that could not wake or see each other apart.
const platformLayout = 1 << 16

// doze polls, often at first, since one ring tends to follow another.
func doze(bell *atomic.Uint32, timeout time.Duration) {
	const shortest, longest = 20 * time.Microsecond, 2 * time.Millisecond
	deadline := time.Now().Add(timeout)
	for pause := shortest; bell.Load() == bellAsleep && time.Now().Before(deadline); pause = min(2*pause, longest) {
		time.Sleep(pause)
	}
}

func rouse(*atomic.Uint32) {}
