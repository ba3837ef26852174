//go:build linux && !portable

package procmgr

import (
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/shm"
)

// platformLayout keeps builds that could not wake or see each other apart.
const platformLayout = 0

func doze(bell *atomic.Uint32, timeout time.Duration) { shm.FutexWait(bell, bellAsleep, timeout) }

func rouse(bell *atomic.Uint32) { shm.FutexWake(bell) }
